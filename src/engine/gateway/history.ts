import { LIMITS } from "../../api/limits.ts";
import type { Timestamp } from "../../api/time.ts";
import { toWireChange } from "../../api/values.ts";
import type { WireHistory } from "../../api/wire.ts";
import { Deadline } from "../../runtime/deadline.ts";
import { readSynchronized } from "../host/clock.ts";
import type { Host } from "../host/host.ts";
import { setback } from "../messages/common.ts";
import { shardAddress, shardOf } from "../placement/layout.ts";
import { waitUntilPast } from "../time/commit-wait.ts";
import type { Route, Router } from "./router.ts";
import { SetbackError } from "./setbacks.ts";

export interface HistoryRequest {
  readonly key: string;
  readonly at?: Timestamp | undefined;
  readonly limit: number;
}

/** The fields and punctuation of an answer. */
const FRAME_BYTES = 64;

export async function readHistory(
  host: Host,
  router: Router,
  database: string,
  request: HistoryRequest,
): Promise<WireHistory> {
  const reading = await readSynchronized(host.clock);
  const stamp = reading.latest;
  const deadline = new Deadline(host.runtime, host.tuning.commitTimeoutMs);
  const history = await router.route({ database, stamp }, deadline, (route) => walkBack(route, request, stamp));
  const newest = history.versions[0]?.version ?? 0;
  await waitUntilPast(host, newest, reading, new Deadline(host.runtime, host.tuning.callTimeoutMs));
  return history;
}

/** Reads a key just before the change that the last read showed, until the limit, the start of history or a full answer. */
async function walkBack(
  { rpc, layout, deadline }: Route,
  { key, at: latest, limit }: HistoryRequest,
  stamp: Timestamp,
): Promise<WireHistory> {
  const shard = shardAddress(layout, shardOf(layout, key));
  const found: WireHistory["versions"] = [];
  // A delete is known for one only once the value before it is found. It might be just where history starts.
  let known = 0;
  let [at, maxBytes] = [Math.min(latest ?? stamp, stamp), LIMITS.answerBytes - FRAME_BYTES];
  while (known < limit && at >= 0) {
    const answer = await rpc.ask(shard, { kind: "get", keys: [key], stamp, at, maxBytes }, deadline);
    if (answer.kind === "setback") throw new SetbackError("read", answer);
    // The present is not the start of history. The call was only slower than the retention, and needs a new stamp.
    if (answer.kind === "rejected" && at === stamp)
      throw new SetbackError("read", setback("too_late", answer.refusal.message));
    if (answer.kind === "rejected") break;
    const [entry] = answer.entries;
    if (entry === undefined)
      return { versions: found.slice(0, known), nextAt: (found[known - 1]?.version ?? at + 1) - 1 };
    const version = entry?.version ?? answer.revealed;
    found.push({ version, ...toWireChange(entry ?? { key, value: null, expiresAt: null }) });
    if (entry !== null) known = found.length;
    at = version - 1;
    maxBytes -= answer.bytes;
  }
  return { versions: found.slice(0, Math.min(limit, known)) };
}
