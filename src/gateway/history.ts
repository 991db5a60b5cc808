import { LIMITS } from "../model/limits.ts";
import type { Timestamp } from "../model/time.ts";
import { toWireChange } from "../model/values.ts";
import type { WireHistory } from "../model/wire.ts";
import { shardAddress, shardOf } from "../placement/layout.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { Host } from "../runtime/host.ts";
import { waitUntilPast } from "../time/commit-wait.ts";
import { readSynchronized } from "../time/reading.ts";
import type { Router } from "./router.ts";
import { SetbackError } from "./setbacks.ts";

export interface HistoryRequest {
  readonly key: string;
  readonly at?: Timestamp | undefined;
  readonly limit: number;
}

/** Walks a key back from `at`, each read just before the change that the last one showed, as far as history goes. */
export async function readHistory(
  host: Host,
  router: Router,
  database: string,
  { key, at: latest, limit }: HistoryRequest,
): Promise<WireHistory> {
  const reading = await readSynchronized(host.clock);
  const stamp = reading.latest;
  const deadline = new Deadline(host.runtime, host.tuning.commitTimeoutMs);
  const versions = await router.route({ database, stamp }, deadline, async ({ courier, layout }) => {
    const shard = shardAddress(layout, shardOf(layout, key));
    const found: WireHistory["versions"] = [];
    let [at, maxBytes] = [Math.min(latest ?? stamp, stamp), LIMITS.answerBytes / 2];
    for (let count = 0; count < limit && at >= 0; ) {
      const answer = await courier.ask(shard, { kind: "get", keys: [key], stamp, at, maxBytes }, deadline);
      if (answer.kind === "setback") throw new SetbackError("read", answer);
      if (answer.kind === "rejected" || answer.entries.length === 0) break;
      const [entry] = answer.entries;
      const version = entry?.version ?? answer.revealed;
      found.push({ version, ...toWireChange(entry ?? { key, value: null, expiresAt: null }) });
      // A delete is known for one only once the value before it is found. It might be just where history starts.
      count = entry ? found.length : count;
      at = version - 1;
      maxBytes -= answer.bytes;
    }
    return found.slice(0, Math.min(limit, 1 + found.findLastIndex((change) => !("deleted" in change))));
  });
  await waitUntilPast(host, versions[0]?.version ?? 0, reading, new Deadline(host.runtime, host.tuning.callTimeoutMs));
  return { versions };
}
