/** The gateway's side of pessimistic transactions. It keeps nothing: each request names the transaction and what it holds. */

import { keyAfter } from "../../api/keys.ts";
import type { Condition, Holdings, KeySet, Locking, Refusal } from "../../api/requests.ts";
import type { Timestamp } from "../../api/time.ts";
import type { Owner } from "../../api/wire.ts";
import type { LeaseMessage, LockMessage } from "../messages/commit.ts";
import type { Found } from "../messages/read.ts";
import { shardAddress } from "../placement/layout.ts";
import { byShard, itemsOf } from "./plan.ts";
import type { Route } from "./router.ts";
import { SetbackError } from "./setbacks.ts";

export interface Acquired {
  /** A time at or after the last change to anything under the locks. */
  readonly changedAt: Timestamp;
  /** The answer to a read that came with them, which was made at its stamp or at `changedAt`, whichever is later. */
  readonly found?: Found | undefined;
}

/** Waits for the locks. If they are all at one shard, that shard is also asked for the `read`. */
export async function acquire(
  { rpc, layout, deadline }: Route,
  request: string,
  { held, wanted, exclusive }: Locking,
  read: LockMessage["read"],
): Promise<Acquired> {
  const owner = { id: held.id, age: held.age };
  const shares = byShard(layout, itemsOf(wanted));
  const asked = Array.from(shares, async ([shard, items]) => {
    const locks = items.map((item) => ({ ...item, exclusive }));
    const message = { kind: "lock", request, owner, locks, read: shares.size === 1 ? read : undefined } as const;
    const answer = await rpc.ask(shardAddress(layout, shard), message, deadline);
    if (answer.kind === "setback") throw new SetbackError("take a lock", answer);
    return answer;
  });
  const answers = await Promise.all(asked);
  return { changedAt: Math.max(0, ...answers.map(({ changedAt }) => changedAt)), found: answers[0]?.found };
}

/**
 * Undefined if all that a transaction read at `since` is the same at `at`, so that its snapshot may move there.
 * It will be if the transaction has kept its locks, but nothing relies on that.
 */
export async function firstChange(
  { rpc, layout, deadline }: Route,
  { keys, spans }: KeySet,
  { since, stamp, at }: Record<"since" | "stamp" | "at", Timestamp>,
): Promise<Refusal | undefined> {
  const checks = [...keys.map((key) => ({ start: key, end: keyAfter(key) })), ...spans].map(
    (span): Condition => ({ kind: "unchanged", span, since }),
  );
  const asked = Array.from(byShard(layout, checks), async ([shard, share]) => {
    const answer = await rpc.ask(shardAddress(layout, shard), { kind: "recheck", stamp, at, checks: share }, deadline);
    if (answer.kind === "setback") throw new SetbackError("read", answer);
    return answer.kind === "rejected" ? answer.refusal : undefined;
  });
  return (await Promise.all(asked)).find((refusal) => refusal !== undefined);
}

/** Renews or releases a transaction's locks. It is best effort, since a lease ends by itself and a lost one costs only a retry. */
export async function notify(
  { rpc, layout, deadline }: Route,
  held: Holdings,
  kind: "renew" | "release",
): Promise<void> {
  const message = leaseMessage(kind, held);
  const shards = [...byShard(layout, itemsOf(held)).keys()];
  await Promise.all(shards.map((shard) => rpc.ask(shardAddress(layout, shard), message, deadline)));
}

export function leaseMessage(kind: "renew" | "release", { id, age }: Owner): LeaseMessage {
  return kind === "renew" ? { kind, owner: { id, age } } : { kind, id };
}
