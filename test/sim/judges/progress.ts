import assert from "node:assert/strict";
import { PROTOCOLS } from "../../../src/api/wire.ts";
import type { Transaction } from "../../../src/client/transaction.ts";
import type { Tuning } from "../../../src/engine/host/tuning.ts";
import { times } from "../../support/collect.ts";
import type { World } from "../world/world.ts";

/** The first key of all and the last, and so on two shards if there are two. */
const KEYS = ["!progress", "~progress"];
const RIVALS = 4;
export const QUEUES = [
  "shardQueue",
  "shardQueueBytes",
  "coordinatorQueue",
  "coordinatorQueueBytes",
  "gatewayQueue",
] as const;

/** With room for one commit at a time, rivals are turned away, and take turns only by luck. */
function isCramped(tuning: Tuning): boolean {
  return QUEUES.some((name) => tuning[name] < RIVALS);
}

/**
 * Under faults any request may fail, so a database that refused them all would pass. Once it has healed,
 * rivals of every kind must all get through, and none by outlasting a deadlock.
 */
export async function assertProgress(world: World): Promise<void> {
  const { random, tuning } = world;
  const site = world.newGateway("fresh gateway");
  const clients = times(RIVALS, (index) => world.connect(`rival${index}`, site, { timeoutMs: 300_000 }));
  const rivals = isCramped(tuning) ? clients.slice(0, 1) : clients;
  const increment = async (tx: Transaction) => {
    for (const key of random.sample(KEYS, 2)) tx.put(key, ((await tx.get<number>(key)) ?? 0) + 1);
  };
  const timeouts = () =>
    ["run", "withdraw"].map((kind) => world.counts.get(`answer:${kind} ${kind === "run" ? "too_late" : "done"}`));
  const before = timeouts();

  await Promise.all(
    rivals.map((db, index) => {
      const protocol = random.pick(PROTOCOLS);
      if (index % 2 === 0)
        return db.transaction(increment, { protocol, locking: random.pick(["optimistic", "pessimistic"]) });
      return db.commit({ protocol, writes: KEYS.map((key) => ({ op: "add", key, amount: 1 })) });
    }),
  );
  if (isCramped(tuning)) return;
  assert.deepEqual(timeouts(), before, "a commit ran out of time with no fault to explain it");

  const [holder, rival] = rivals;
  let written: Promise<unknown> | undefined;
  const hold = async (tx: Transaction) => {
    await increment(tx);
    written = rival?.add(random.pick(KEYS), 1);
    await world.sleep(1000);
  };
  await holder?.transaction(hold, { locking: "pessimistic", maxAttempts: 1 });
  await written;
}
