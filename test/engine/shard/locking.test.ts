import { expect } from "vitest";
import { LIMITS } from "../../../src/api/limits.ts";
import { CLIENT } from "../../../src/client/tuning.ts";
import { add, C1, outcomeOf, put, S1, S2, script } from "../../sim/script.ts";
import { contents, keysOf, times } from "../../support/collect.ts";

const PESSIMISTIC = { locking: "pessimistic" };
const FOR_UPDATE = { forUpdate: true };

/** Starts a pessimistic transaction that runs `first`, stops until it is resumed, and then runs `second`. */
async function paused(db, first, second = () => {}) {
  const [reached, resumed] = [Promise.withResolvers(), Promise.withResolvers()];
  const transaction = { runs: 0 };
  const done = db.transaction(async (tx) => {
    transaction.runs++;
    const seen = await first(tx);
    reached.resolve();
    await resumed.promise;
    return second(tx, seen);
  }, PESSIMISTIC);
  await reached.promise;
  transaction.resume = () => {
    resumed.resolve();
    return done;
  };
  return transaction;
}

const isPending = async (t, promise, ms = 500) =>
  (await Promise.race([promise.then(() => false), t.sleep(ms)])) ?? true;

script("a shared lock admits readers and snapshots, and holds off writers", async (t) => {
  const holder = await paused(t.db, (tx) => tx.get("a"));
  expect(await t.db.transaction((tx) => tx.get("a"), PESSIMISTIC)).toBeUndefined();
  const written = t.db.put("a", 1);
  expect(await isPending(t, written)).toBe(true);
  expect(await t.db.get("a")).toBeUndefined();
  await holder.resume();
  expect(await isPending(t, written, 50)).toBe(false);
});

script("a lock on a range keeps phantoms out of it, on every shard", async (t) => {
  const holder = await paused(
    t.db,
    (tx) => keysOf(tx.list({ start: "b", end: "y" })),
    (tx, keys) => tx.put("count", keys.length),
  );
  await t.db.commit({ writes: [put("a", 1), put("y", 1)] });
  const inserted = t.db.commit({ writes: [put("a", 2), put("x", 1)] });
  expect(await isPending(t, inserted)).toBe(true);
  await holder.resume();
  await inserted;
  expect([holder.runs, await t.db.get("count"), t.count("answer:prepare conflict")]).toEqual([1, 0, 1]);
});

script("transactions that read for update take turns, and each runs once", async (t) => {
  let runs = 0;
  const transfer = async (tx) => {
    runs++;
    for (const key of ["a", "z"]) tx.put(key, ((await tx.get(key, FOR_UPDATE)) ?? 0) + 1);
  };
  await Promise.all(times(20, (n) => t.sleep(n).then(() => t.db.transaction(transfer, PESSIMISTIC))));
  expect([runs, await contents(t.db), t.count("answer:release done")]).toEqual([20, { a: 20, z: 20 }, 0]);
});

script("an older transaction wounds a younger one where they would deadlock", async (t) => {
  const cross = (from, to) =>
    paused(
      t.db,
      (tx) => tx.get(from, FOR_UPDATE),
      async (tx) => tx.put(from, `${from} after ${await tx.get(to, FOR_UPDATE)}`),
    );
  const older = await cross("a", "z");
  const younger = await cross("z", "a");
  expect(await isPending(t, Promise.all([younger.resume(), older.resume()]), 200)).toBe(false);
  expect(await contents(t.db)).toEqual({ a: "a after undefined", z: "z after a after undefined" });
  expect([older.runs, (await t.db.status()).aborts.wounded]).toEqual([1, 1]);
});

script("one wound does not start a chain of them down the queue", async (t) => {
  const increment = async (tx) => tx.put("a", ((await tx.get("a", FOR_UPDATE)) ?? 0) + 1);
  const oldest = await paused(t.db, (tx) => tx.get("b"), increment);
  const wounded = await paused(t.db, increment);
  const queue = times(10, () => t.db.transaction(increment, PESSIMISTIC));
  await t.sleep(20);
  await Promise.all([oldest.resume(), t.sleep(4).then(wounded.resume), ...queue]);
  expect([await t.db.get("a"), (await t.db.status()).aborts]).toEqual([12, { wounded: 1, check_failed: 1 }]);
});

script("a prepare does not wait for a younger transaction's lock", async (t) => {
  const slow = t.network.hold({ to: S2, kind: "prepare" });
  const older = t.db.commit({ writes: [add("a", 1), add("z", 1)] });
  await t.until(() => t.rows(S1, "votes") === 1);
  const younger = await paused(
    t.db,
    (tx) => tx.get("z", FOR_UPDATE),
    async (tx, z) => tx.put("seen", [(await tx.get("a")) ?? 0, z ?? 0]),
  );
  const finished = Promise.all([older, younger.resume()]);
  await t.sleep(20);
  slow.release();
  expect(await isPending(t, finished, 200)).toBe(false);
  expect([younger.runs, await t.db.get("seen")]).toEqual([2, [1, 1]]);
});

script("a prepared transaction is not wounded", async (t) => {
  const older = await paused(
    t.db,
    (tx) => tx.get("b"),
    (tx) => tx.get("a", FOR_UPDATE),
  );
  const slow = t.network.hold({ to: S2, kind: "prepare" });
  const younger = t.db.commit({ writes: [add("a", 1), add("z", 1)] });
  await t.until(() => t.rows(S1, "votes") === 1);
  const read = older.resume();
  expect(await isPending(t, read)).toBe(true);
  slow.release();
  expect([await read, (await younger).results, older.runs]).toEqual([1, [1, 1], 1]);
});

script("a callback that has lost a lock still sees one snapshot", async (t) => {
  await t.db.commit({ writes: [put("a", 1), put("z", 1)] });
  const reader = await paused(
    t.db,
    (tx) => tx.get("a"),
    async (tx, a) => [a, await tx.get("z")],
  );
  t.object(S1).crash();
  await t.db.commit({ writes: [put("a", 2), put("z", 2)] });
  expect(await reader.resume()).toEqual([1, 1]);
});

script("a client that vanishes holds its keys for one lease", async (t) => {
  const { db, process } = t.world.open("worker");
  await paused(db, (tx) => tx.get("a"));
  process.kill();
  t.object(S1).instance.lagMs = 3_600_000;
  expect(await isPending(t, t.db.put("a", 1), LIMITS.leaseMs + 50)).toBe(false);
  expect((await t.db.status()).aborts).toEqual({ lease_expired: 1 });
});

script("a slow callback keeps its locks, but one that hangs loses them in the end", async (t) => {
  const holder = await paused(
    t.db,
    (tx) => tx.get("a"),
    (tx, a) => tx.put("b", a ?? "absent"),
  );
  const error = await outcomeOf(t.db.put("a", 1));
  expect(error).toMatchObject({ code: "unavailable", message: expect.stringMatching(/"a" is locked by/) });
  await t.sleep(CLIENT.lockHoldMs);
  await t.db.put("a", 1);
  await holder.resume();
  expect([holder.runs, await t.db.get("b")]).toEqual([2, 1]);
});

script("a callback that throws, or is aborted, frees its locks at once", async (t) => {
  const controller = new AbortController();
  const endings = [() => Promise.reject(new Error("no")), () => new Promise(() => controller.abort(new Error("no")))];
  for (const end of endings) {
    const options = { ...PESSIMISTIC, signal: controller.signal };
    const error = await outcomeOf(t.db.transaction((tx) => tx.getMany(["a", "z"]).then(end), options));
    expect([error.message, (await t.db.status()).unfinished]).toEqual(["no", []]);
  }
});

script("a transaction that reads more than it can lock carries on without", async (t) => {
  const keys = times(1500, (n) => `key${n}`);
  await t.db.put("key1400", 1);
  const readAll = async (tx) => [...(await tx.getMany(keys.slice(0, 800))), ...(await tx.getMany(keys.slice(800)))];
  expect((await t.db.transaction(readAll, PESSIMISTIC)).indexOf(1)).toBe(1400);
});

script("a slow transaction that keeps losing to quick ones turns to locks, and wins", async (t) => {
  let isOver = false;
  const rivals = times(3, async () => {
    while (!isOver) await t.db.add("a", 1);
  });
  let runs = 0;
  const double = async (tx) => {
    runs++;
    const a = await tx.get("a");
    await t.sleep(200);
    tx.put("a", 2 * (a ?? 0));
  };
  await t.db.transaction(double);
  expect(runs).toBe(3);
  const starved = await outcomeOf(t.db.transaction(double, { lockAfter: Number.POSITIVE_INFINITY, maxAttempts: 10 }));
  expect(starved).toMatchObject({ code: "check_failed", key: "a" });
  isOver = true;
  await Promise.all(rivals);
});

script("a queue that has stalled for longer than a request lasts moves again", async (t) => {
  const increment = async (tx) => tx.put("a", ((await tx.get("a", FOR_UPDATE)) ?? 0) + 1);
  const holder = await paused(t.db, increment);
  const arrivals = times(30, (n) => t.sleep(1000 * n).then(() => t.db.transaction(increment, PESSIMISTIC)));
  await Promise.all([t.sleep(12_000).then(holder.resume), ...arrivals]);
  expect([await t.db.get("a"), (await t.db.status()).aborts]).toEqual([31, {}]);
});

script("a read that waits at one shard keeps the lock that it has at another", async (t) => {
  const holder = await paused(t.db, (tx) => tx.get("z", FOR_UPDATE));
  const waiting = t.db.transaction((tx) => tx.getMany(["a", "z"], FOR_UPDATE), PESSIMISTIC);
  await t.sleep(2 * LIMITS.leaseMs);
  const written = t.db.put("a", 1);
  expect(await isPending(t, written)).toBe(true);
  await Promise.all([holder.resume(), waiting, written]);
});

script("a commit that fails its check does not wound an older transaction", async (t) => {
  const older = await paused(t.db, (tx) => tx.get("b"));
  const { version } = await t.db.put("c", 1);
  const stale = { checks: [{ range: { end: "d" }, unchangedSince: version - 1 }], writes: [put("a", 1)] };
  const error = await outcomeOf(t.db.commit({ ...stale, transaction: { id: "younger", age: version } }));
  expect([error.code, (await t.db.status()).aborts]).toEqual(["check_failed", { check_failed: 1 }]);
  await older.resume();
});

script("a resend of a commit that has applied leaves no lock behind", async (t) => {
  t.network.fail({ to: C1, kind: "run", reply: true, times: 1 });
  const write = async (tx) => {
    await tx.getMany(["a", "z"], FOR_UPDATE);
    for (const key of ["a", "z"]) tx.put(key, 1);
  };
  await t.db.transaction(write, PESSIMISTIC);
  expect(await isPending(t, t.db.put("z", 2), 100)).toBe(false);
});

script("a client's own clock has no say in its age", async (t) => {
  const lagging = t.world.open("lagging");
  const older = await paused(t.db, (tx) => tx.get("a", FOR_UPDATE));
  await t.sleep(50);
  lagging.process.lagMs = 3_600_000;
  const read = lagging.db.transaction((tx) => tx.get("a"), PESSIMISTIC);
  expect(await isPending(t, read)).toBe(true);
  await Promise.all([older.resume(), read]);
});
