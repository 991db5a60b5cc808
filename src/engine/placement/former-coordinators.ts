import { Deadline } from "../../runtime/deadline.ts";
import type { Host } from "../host/host.ts";
import type { RpcClient } from "../host/rpc-client.ts";
import type { Address } from "../messages/common.ts";
import type { Catalog } from "./catalog.ts";

/**
 * Closes the next few coordinators that a deletion has left, and returns whether all of those answered. They hold only
 * counts, and may be in a region that is gone, so neither the deletion nor the next database waits for them.
 * If that one has a coordinator of the same name, it loses its counts and nothing else.
 */
export async function closeFormerCoordinators(
  { runtime, tuning }: Host,
  rpc: RpcClient,
  catalog: Catalog,
): Promise<boolean> {
  const tried = catalog.entry?.unclosed?.slice(0, tuning.directoryFanOut) ?? [];
  const deadline = new Deadline(runtime, 2 * tuning.parkMs);
  const answers = await Promise.all(tried.map((address) => rpc.ask(address, { kind: "close" }, deadline)));
  const failed = tried.filter((_, index) => answers[index]?.kind !== "closed");
  const { entry } = catalog;
  if (entry?.unclosed === undefined || tried.length === 0) return true;
  // Those that failed go last, so that they cannot keep the others from their turn.
  const rest: Address[] = entry.unclosed.filter((address) => !tried.includes(address));
  if (failed.length < tried.length || rest.length > 0) catalog.save({ ...entry, unclosed: [...rest, ...failed] });
  return failed.length === 0;
}
