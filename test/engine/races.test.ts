/** One interleaving for each subtle rule of the protocol. Take the rule away, and its test fails. */
import { expect } from "vitest";
import { add, C1, outcomeOf, put, S1, S2, script } from "../sim/script.ts";
import { DATABASE } from "../sim/world/world.ts";
import { contents } from "../support/collect.ts";

script("a read of one key raises the floor", async ({ db, network, clientAt, sleep }) => {
  const slowWrite = network.hold({ from: "writer", kind: "commit" });
  const written = clientAt("writer").put("z", "early");
  await sleep(40);
  const slowRead = network.hold({ from: "reader", kind: "get" });
  const snapshot = clientAt("reader").getMany(["a", "z"]);
  await sleep(10);

  await db.put("a", "late");
  expect(await db.get("z")).toBeUndefined();
  slowWrite.release();
  await written;
  slowRead.release();
  // The write of z follows the read that missed it, which follows the write of a. The snapshot is before that.
  expect(await snapshot).toEqual([undefined, undefined]);
});

script("a commit on one shard raises the floor", async ({ db, network, clientAt, sleep }) => {
  const slow = network.hold({ from: "second", kind: "commit" });
  const second = clientAt("second").put("k", 2);
  await sleep(30);
  const first = await db.commit({ checks: [{ key: "k", version: null }], writes: [put("a", 1)] });
  slow.release();

  expect((await second).version).toBeGreaterThan(first.version);
  expect(await contents(db.snapshot({ at: first.version - 1 }))).toEqual({});
});

script(
  "a reader waits out the version that it reveals",
  async ({ db, clientAt, rows, until }) => {
    const [fast, slow] = [clientAt("fast", 200), clientAt("slow", -200)];
    const written = db.put("a", 1);
    await until(() => rows(S1, "versions") === 1);
    expect(await fast.get("a")).toBe(1);
    expect(await slow.get("a")).toBe(1);
    await written;
  },
  { epsilonMs: 200 },
);

script("a snapshot outlives a restart with the clock set back", async ({ db, network, clientAt, object, sleep }) => {
  const slow = network.hold({ from: "writer", kind: "commit" });
  const written = clientAt("writer").put("a", 1);
  await sleep(100);
  const snapshot = db.snapshot();
  expect(await snapshot.get("a")).toBeUndefined();

  object(S1).machine.skewMs = -1000;
  object(S1).crash();
  slow.release();
  expect((await written).version).toBeGreaterThan(snapshot.at);
  expect(await snapshot.get("a")).toBeUndefined();
});

script("a refusal is stored before it is reported", async ({ db, network, clientAt, until, world }) => {
  const commit = { id: "once", checks: [{ key: "z", exists: true }], writes: [put("a", 1)] };
  const other = clientAt("other");
  await other.describe();
  other.gateway.memory.layouts.get(DATABASE).layout.bands = 2;
  const delayed = network.hold({ from: "other", kind: "run" });
  const copy = outcomeOf(other.commit(commit));
  await until(() => delayed.caught.length === 1);

  network.hold({ from: C1, to: S1, kind: "prepare", times: 1 });
  expect(await outcomeOf(db.commit(commit))).toMatchObject({ code: "check_failed" });
  await db.put("z", 1);
  delayed.release();
  expect(await copy).toMatchObject({ code: "check_failed" });
  expect(await contents(db)).toEqual({ z: 1 });
  expect([...world.objects.keys()].filter((name) => name.includes("/c"))).toHaveLength(2);
});

script("a finished attempt is remembered", async ({ db, network, rows, sleep, until }) => {
  const prepares = network.hold({ to: S2, kind: "prepare" });
  const slowAcks = network.fail({ to: S1, kind: "decide", reply: true });
  const committed = db.commit({ writes: [add("a", 1), add("z", 1)] });
  await until(() => prepares.caught.length === 1);
  prepares.release();
  await committed;
  expect([rows(S2, "votes"), rows(C1, "decisions")]).toEqual([0, 1]);

  prepares.release();
  await sleep(10_000);
  slowAcks.lift();
  expect(await contents(db)).toEqual({ a: 1, z: 1 });
});

script("whoever finds a key expired waits for the votes that relied on it", async (t) => {
  const { version } = await t.db.put("lease", 1, { ttlMs: 200 });
  const slow = t.network.hold({ to: S2, kind: "prepare" });
  const guarded = t.db.commit({ checks: [{ key: "lease", version }], writes: [put("z", "written")] });
  await t.sleep(300);

  const seen = (async () => [await t.db.get("lease"), await t.db.get("z")])();
  await t.sleep(100);
  slow.release();
  expect(await seen).toEqual([undefined, "written"]);
  expect((await guarded).version).toBeLessThan(version + 200_000);
});

script("a commit and its own resend do not deadlock", async ({ db, network, clientAt, rows, until, world }) => {
  const commit = { id: "once", writes: [add("a", 1), add("z", 1)] };
  const other = clientAt("other");
  await other.describe();
  other.gateway.memory.layouts.get(DATABASE).layout.bands = 2;
  const [toFirst, toSecond] = [S1, S2].map((to) => network.hold({ to, kind: "prepare" }));
  const copies = [db.commit(commit)];
  await until(() => toSecond.caught.length === 1);
  copies.push(other.commit(commit));
  await until(() => toSecond.caught.length === 2);

  // Each takes one shard, and then asks for the other.
  toFirst.caught[0]();
  toSecond.caught[1]();
  await until(() => rows(S1, "votes") + rows(S2, "votes") === 2);
  const crossedAt = world.scheduler.now;
  for (const trap of [toFirst, toSecond]) trap.release();
  const [original, resend] = await Promise.all(copies);
  expect(resend).toEqual(original);
  expect(world.scheduler.now - crossedAt).toBeLessThan(100_000);
  expect(await contents(db)).toEqual({ a: 1, z: 1 });
});
