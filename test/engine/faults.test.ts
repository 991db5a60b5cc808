/** What commonly happens to programs on this platform, and what must come of it. */
import { expect } from "vitest";
import { TUNING } from "../../src/engine/host/tuning.ts";
import { add, C1, outcomeOf, put, S1, S2, script } from "../sim/script.ts";
import { contents, keysOf, times } from "../support/collect.ts";

const HOUR_MS = 3_600_000;
const BOTH = [add("a", 1), add("z", 1)];

script("an add whose answer is lost counts once, and returns its first version", async ({ db, network, count }) => {
  network.fail({ kind: "request", reply: true, times: 1 });
  const { version, results } = await db.commit({ writes: [add("a", 1)] });
  expect([count("answer:commit settled"), results]).toEqual([2, [1]]);
  expect(await db.getEntry("a")).toEqual({ key: "a", value: 1, version });
});

script("a decision outlives a participant that is down for an hour", async ({ db, network, object, sleep }) => {
  const down = [network.fail({ to: S2, kind: "decide" }), network.fail({ from: S2 })];
  const { version } = await db.commit({ writes: BOTH });
  for (const name of [S2, C1]) object(name).crash();
  await sleep(HOUR_MS);
  for (const trap of down) trap.lift();
  await sleep(TUNING.recoveryMsMax);
  expect(await db.getEntry("z")).toEqual({ key: "z", value: 1, version });
});

script("a coordinator that resets and never answers gives outcome_unknown in time", async (t) => {
  const votes = t.network.hold({ kind: "prepare", reply: true });
  const startedAt = t.world.scheduler.now;
  const sent = outcomeOf(t.clientAt("caller", 0, { timeoutMs: 16_000 }).commit({ id: "once", writes: BOTH }));
  await t.until(() => votes.caught.length === 2);
  const silence = t.network.hold({ to: C1 });
  t.object(C1).crash();
  expect(await sent).toMatchObject({ code: "outcome_unknown", id: "once" });
  expect(t.world.scheduler.now - startedAt).toBeLessThanOrEqual(16_001_000);

  for (const trap of [votes, silence]) trap.lift();
  expect(await t.db.commit({ id: "once", writes: BOTH })).toMatchObject({ results: [1, 1] });
});

script("a long-lived client carries on through resets, and its list skips nothing", async ({ world, object }) => {
  const { db } = world.open("worker");
  const keys = ["a", "b", "c", "x", "y", "z"];
  await db.commit({ writes: keys.map((key) => put(key, 0)) });
  const seen = [];
  for await (const { key } of db.list({ pageSize: 1 })) {
    seen.push(key);
    for (const name of [S1, S2, C1]) object(name).crash();
    await db.commit({ writes: BOTH });
  }
  expect([seen, await db.getMany(["a", "z"])]).toEqual([keys, [6, 6]]);
});

script("a shard with many undecided votes and no peer starts at once, and serves other keys", async (t) => {
  const cutOff = [t.network.fail({ kind: "decide" }), t.network.hold({ kind: "inquire" })];
  await Promise.all(times(200, (n) => t.db.commit({ writes: [put(`a${n}`, n), put(`z${n}`, n)] })));
  await t.sleep(5000);
  t.object(S2).crash();
  const startedAt = t.world.scheduler.now;
  expect(await t.db.add("other", 1)).toBe(1);
  expect(t.world.scheduler.now - startedAt).toBeLessThan(100_000);

  for (const trap of cutOff) trap.lift();
  expect(await keysOf(t.db.list({ prefix: "z" }))).toHaveLength(200);
});

script("an alarm that never fires is set again by the next request", async ({ db, network, world, rows, sleep }) => {
  world.faults.droppedAlarm = 1;
  const decisions = network.fail({ kind: "decide" });
  await db.commit({ writes: BOTH });
  await sleep(HOUR_MS);
  expect(rows(S2, "votes")).toBe(1);

  world.faults.droppedAlarm = 0;
  expect(await db.get("z")).toBe(1);
  decisions.lift();
});

script("an alarm whose work fails many times in a row keeps coming back", async (t) => {
  const decisions = t.network.fail({ kind: "decide" });
  const inquiries = t.network.fail({ kind: "inquire" });
  await t.db.commit({ writes: BOTH });
  await t.sleep(HOUR_MS);
  expect(t.count("alarm")).toBeGreaterThan(3 * 7);
  inquiries.lift();
  await t.until(() => t.rows(S1, "votes") + t.rows(S2, "votes") === 0);
  decisions.lift();
});

script("a database that goes quiet ends with no timer and no alarm", async ({ db, world, sleep }) => {
  await db.put("lease", 1, { ttlMs: 1000 });
  for (let round = 0; round < 3; round++) await db.commit({ writes: BOTH });
  await sleep(2 * HOUR_MS);
  expect(new Set(Array.from(world.objects.values(), ({ disk }) => disk.alarmAtMs))).toEqual(new Set([null]));
  expect(world.scheduler.pending).toBe(0);
});

script("reads through an object whose clock falls ever further behind see every commit", async (t) => {
  const inside = t.world.open("object");
  for (let round = 1; round <= 20; round++) {
    inside.process.lagMs += 2 ** round;
    t.object(S2).instance.lagMs += 2 ** round;
    await t.db.commit({ writes: BOTH });
    expect(await inside.db.getMany(["a", "z"])).toEqual([round, round]);
  }
});

script("hundreds of commits and a recovery never reach the limit on call depth", async (t) => {
  t.site.depth = 12;
  t.network.fail({ to: S2, kind: "decide", times: 20 });
  await Promise.all(
    times(6, async (client) => {
      for (let n = 0; n < 50; n++) await t.db.commit({ writes: [add(`a${client}`, 1), add(`z${client}`, 1)] });
    }),
  );
  const cutOff = t.network.fail({ kind: "decide" });
  await t.db.commit({ writes: BOTH });
  expect(await t.db.getMany(["z", "z5"])).toEqual([1, 50]);
  expect([t.count("log:recovery asked_coordinator") > 0, t.count("fault:depth limit")]).toEqual([true, 0]);
  cutOff.lift();
});

script(
  "commits keep moving through a long scan and a large clean-up",
  async ({ db, world, rows }) => {
    await db.commit({ writes: times(1000, (n) => put(`b${n}`, n)) });
    await db.deleteRange({ prefix: "b" });
    const scanned = keysOf(db.list({ prefix: "b" }));
    let slowest = 0;
    while (rows(S1, "versions") > 500) {
      const startedAt = world.scheduler.now;
      await db.add("a", 1);
      slowest = Math.max(slowest, world.scheduler.now - startedAt);
    }
    expect(await scanned).toEqual([]);
    expect(slowest).toBeLessThan(30_000);
  },
  { tuning: { scanKeys: 10, cleanupRows: 10 }, settings: { retentionMs: 1000 } },
);

script(
  "an overloaded shard causes no storm of retries",
  async ({ db, network, count, sleep }) => {
    const stalled = [network.hold({ kind: "decide" }), network.hold({ kind: "inquire" })];
    await db.commit({ writes: BOTH });
    const adds = Promise.all(times(20, () => db.add("a", 1)));
    await sleep(10_000);
    expect(count("answer:commit overloaded")).toBeGreaterThan(0);
    expect(count("answer:commit overloaded")).toBeLessThan(20 * 20);
    for (const trap of stalled) trap.release();
    expect(Math.max(...(await adds))).toBe(21);
  },
  { tuning: { shardQueue: 2 } },
);

script("a full shard refuses writes, but serves reads and deletes and keeps its word", async (t) => {
  await t.db.put("y", 1);
  const stalled = [t.network.hold({ to: S2, kind: "decide" }), t.network.hold({ kind: "inquire" })];
  await t.db.commit({ writes: BOTH });
  t.object(S2).disk.fullness = "soft";
  expect(await outcomeOf(t.db.put("x", 1))).toMatchObject({ code: "storage_full", status: 507 });
  expect(await t.db.get("y")).toBe(1);
  await t.db.delete("y");
  for (const trap of stalled) trap.release();
  expect(await contents(t.db)).toEqual({ a: 1, z: 1 });
});

script("a callback that is empty, only reads or throws writes nothing", async ({ db, count }) => {
  const failure = new Error("changed my mind");
  const throwing = (tx) => {
    tx.put("a", 1);
    throw failure;
  };
  expect(await db.transaction(() => "empty")).toBe("empty");
  expect(await db.transaction((tx) => tx.getMany(["a", "z"]))).toEqual([undefined, undefined]);
  expect(await outcomeOf(db.transaction(throwing))).toBe(failure);
  expect([count("answer:commit settled"), count("answer:run settled"), await contents(db)]).toEqual([0, 0, {}]);
});

script("100 clients that read, change and write one key all finish", async ({ db }) => {
  const increment = (options) => db.transaction(async (tx) => tx.put("a", ((await tx.get("a")) ?? 0) + 1), options);
  await Promise.all(times(100, () => increment()));
  expect(await db.get("a")).toBe(100);
  expect((await db.status()).aborts.check_failed).toBeLessThan(2 * 100 + 10);

  const impatient = await Promise.all(times(2, () => outcomeOf(increment({ maxAttempts: 1 }))));
  expect(impatient.find(Boolean)).toMatchObject({ code: "check_failed", key: "a" });
});

script(
  "a history whose call is delayed beyond the retention is asked for again, and not taken for empty",
  async (t) => {
    const { version } = await t.db.put("a", 1);
    const delay = t.network.hold({ to: S1, kind: "get", times: 1 });
    const history = t.db.history("a");
    // Clean-up moves the start of history only when it has a version to remove.
    for (const value of [1, 2]) await t.clientAt(`writer${value}`).put("b", value);
    await t.sleep(8000);
    delay.release();
    expect(await history).toMatchObject([{ version, value: 1 }]);
    expect(t.count("answer:get rejected")).toBe(2);
  },
  { settings: { retentionMs: 1000 }, tuning: { callTimeoutMs: 9000 } },
);
