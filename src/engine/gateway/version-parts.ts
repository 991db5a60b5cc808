/**
 * Gives a watch one version that is too large for a page. Any number of keys may expire at one time, so those come in
 * parts. The writes, which the limits on a commit bound, all come in the first, and so no transaction is torn.
 */
import { compareKeys, intersect, type Span } from "../../api/keys.ts";
import type { Timestamp } from "../../api/time.ts";
import { toWireChange } from "../../api/values.ts";
import type { WireChanges } from "../../api/wire.ts";
import type { Tuning } from "../host/tuning.ts";
import type { ShardEntry } from "../messages/placement.ts";
import type { Change, ChangesAtMessage } from "../messages/watch.ts";
import { piecesOf, shardAddress } from "../placement/layout.ts";
import type { Route } from "./router.ts";
import { refusalError, SetbackError } from "./setbacks.ts";

export interface Poll {
  /** Names this poll's place at each shard, so that asking for the changes ends its wait there. */
  readonly watch: string;
  readonly span: Span;
  readonly after: Timestamp;
  readonly stamp: Timestamp;
}

interface Part {
  readonly changes: readonly Change[];
  readonly next: string | null;
  readonly bytes: number;
}

/** The first part of the version that follows `poll.after`, or with `fromKey`, a later one. */
export async function gatherPart(
  route: Route,
  poll: Poll,
  fromKey: string | undefined,
  { watchPageBytes }: Tuning,
): Promise<WireChanges> {
  const version = poll.after + 1;
  const writes = fromKey === undefined ? await gatherWrites(route, poll, watchPageBytes) : [];
  const rest = intersect(poll.span, { start: fromKey ?? "", end: null });
  const { changes: expiries, next } = await gatherExpiries(route, { ...poll, span: rest }, watchPageBytes);
  const changes = [...writes, ...expiries].sort((a, b) => compareKeys(a.key, b.key)).map(toWireChange);
  if (next !== null) return { events: [{ version, changes, isPartial: true }], through: poll.after, fromKey: next };
  // After a partial event, even an empty one is needed to say that the version is complete.
  return { events: changes.length > 0 || fromKey !== undefined ? [{ version, changes }] : [], through: version };
}

async function gatherWrites(route: Route, poll: Poll, maxBytes: number): Promise<Change[]> {
  const pieces = piecesOf(route.layout, poll.span).map(async ({ shard, span: { start, end } }) => {
    const changes: Change[] = [];
    for (let next: string | null = start; next !== null; ) {
      const part = await ask(route, shard, { ...poll, span: { start: next, end } }, "writes", maxBytes);
      changes.push(...part.changes);
      next = part.next;
    }
    return changes;
  });
  return (await Promise.all(pieces)).flat();
}

/** Walks the shards in turn, until the part is full or half of the request's time is gone. */
async function gatherExpiries(route: Route, poll: Poll, maxBytes: number): Promise<Omit<Part, "bytes">> {
  const { layout, deadline } = route;
  const stopAtRemainingMs = deadline.remainingMs / 2;
  const changes: Change[] = [];
  let [bytes, calls] = [0, 0];
  for (const { shard, span } of piecesOf(layout, poll.span)) {
    for (let next: string | null = span.start; next !== null; calls++) {
      if (calls > 0 && (bytes >= maxBytes || deadline.remainingMs < stopAtRemainingMs)) return { changes, next };
      const rest = { ...poll, span: { ...span, start: next } };
      const part = await ask(route, shard, rest, "expiries", maxBytes - bytes);
      changes.push(...part.changes);
      bytes += part.bytes;
      next = part.next;
    }
  }
  return { changes, next: null };
}

async function ask(
  { rpc, layout, deadline }: Route,
  shard: ShardEntry,
  poll: Poll,
  of: ChangesAtMessage["of"],
  maxBytes: number,
): Promise<Part> {
  const message = { kind: "changesAt", ...poll, at: poll.after + 1, of, maxBytes } as const;
  const answer = await rpc.ask(shardAddress(layout, shard), message, deadline);
  if (answer.kind === "setback") throw new SetbackError("watch", answer);
  if (answer.kind === "rejected") throw refusalError(answer.refusal);
  return answer;
}
