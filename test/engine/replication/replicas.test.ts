import { describe, expect } from "vitest";
import { R1, R2, replicated } from "../../sim/replicated.ts";
import { add, outcomeOf, put, S1, script } from "../../sim/script.ts";
import { DATABASE } from "../../sim/world/world.ts";
import { contents, times } from "../../support/collect.ts";

const HOUR_MS = 3_600_000;

async function sourceOf(db, key, level) {
  let source;
  const value = await db.get(key, { ...level, onSource: (told) => (source = told) });
  return { value, ...source };
}

describe("each level allows a stale read that a stronger one prevents", () => {
  replicated("sequential may miss another client's write, and strong may not", async (t) => {
    const lag = t.network.hold({ to: R1, kind: "feed" });
    await t.db.put("a", "new");
    expect([await t.far.get("a", { consistency: "sequential" }), await t.far.get("a")]).toEqual(["old", "new"]);
    lag.release();
  });

  replicated("bounded may miss the client's own write, within its bound, and sequential may not", async (t) => {
    const lag = t.network.hold({ to: R1, kind: "feed" });
    const bounded = { consistency: "bounded", maxStalenessMs: 500 };
    await t.far.put("a", "new");
    expect([await t.far.get("a", bounded), await t.far.get("a", { consistency: "sequential" })]).toEqual([
      "old",
      "new",
    ]);
    await t.sleep(500);
    expect(await t.far.get("a", bounded)).toBe("new");
    lag.release();
  });

  replicated("session may see an effect before its cause, and sequential may not", async (t) => {
    const lag = t.network.hold({ to: R1, kind: "feed" });
    for (const key of ["a", "z"]) await t.db.put(key, "new");
    const effectThenCause = async (consistency) => {
      const session = t.farClient().session({ consistency });
      return [await session.get("z"), await session.get("a")];
    };
    expect([await effectThenCause("session"), await effectThenCause("sequential")]).toEqual([
      ["new", "old"],
      ["new", "new"],
    ]);
    lag.release();
  });

  replicated("session may see half of a transaction, and bounded may not", async (t) => {
    const lag = t.network.hold({ to: R1, kind: "feed" });
    await t.db.commit({ writes: [put("a", "new"), put("z", "new")] });
    expect(await t.far.getMany(["a", "z"], { consistency: "session" })).toEqual(["old", "new"]);
    expect(await t.far.getMany(["a", "z"], { consistency: "bounded", maxStalenessMs: 60_000 })).toEqual(["old", "old"]);
    lag.release();
  });

  replicated("eventual may miss the client's own write, and session may not", async (t) => {
    const lag = t.network.hold({ to: R1, kind: "feed" });
    await t.far.put("a", "new");
    expect([
      await t.far.get("a", { consistency: "eventual" }),
      await t.far.get("a", { consistency: "session" }),
    ]).toEqual(["old", "new"]);
    lag.release();
  });
});

replicated("with the leader cut off, weak reads that the replica can satisfy still answer", async (t) => {
  const [settled, ahead] = times(2, () => t.farClient().session({ consistency: "session" }));
  await settled.put("a", "mine");
  const lag = t.network.hold({ to: R1, kind: "feed" });
  await ahead.put("a", "newer");
  const cut = [t.network.fail({ to: S1 }), t.network.fail({ from: S1 })];

  expect([await settled.get("a"), await t.far.get("a", { consistency: "eventual" })]).toEqual(["mine", "mine"]);
  for (const reader of [ahead, t.far]) expect(await outcomeOf(reader.get("a"))).toMatchObject({ code: "unavailable" });
  for (const trap of [lag, ...cut]) trap.lift();
});

replicated("the nearest copy serves, and says how stale it is", async (t) => {
  await t.sleep(5000);
  const eventual = { consistency: "eventual" };
  expect(await sourceOf(t.far, "a", eventual)).toEqual({
    value: "old",
    servedBy: [R1],
    stalenessMs: expect.closeTo(5130, -2),
  });
  t.site.region = "wnam";
  expect(await sourceOf(t.db, "a", eventual)).toEqual({ value: "old", servedBy: [S1], stalenessMs: 0 });
  const down = t.network.fail({ to: R1 });
  expect((await sourceOf(t.far, "a", eventual)).servedBy).toEqual([S1]);
  down.lift();
});

replicated("safe time stands still until a read needs it, and then moves", async (t) => {
  const before = t.count("answer:feed position");
  for (let reads = 0; reads < 60; reads++) await t.db.get("a").then(() => t.sleep(1000));
  expect(t.count("answer:feed position")).toBe(before);
  const bounded = { consistency: "bounded", maxStalenessMs: 1000 };
  expect((await sourceOf(t.far, "a", bounded)).servedBy).toEqual([S1]);
  await t.sleep(50);
  expect((await sourceOf(t.far, "a", bounded)).servedBy).toEqual([R1]);
});

replicated("a key expires at the replicas of a quiet shard too", async (t) => {
  await t.db.put("a", "brief", { ttlMs: 10_000 });
  await t.sleep(11_500);
  expect(await sourceOf(t.far, "a", { consistency: "eventual" })).toMatchObject({ value: undefined, servedBy: [R1] });
});

replicated(
  "a replica that has missed more than the history holds starts again",
  async (t) => {
    const down = t.network.fail({ to: R1 });
    await t.db.delete("a");
    await t.db.commit({ writes: times(20, (n) => put(`b${n}`, n)) });
    await t.sleep(HOUR_MS);
    down.lift();
    await t.sleep(120_000);
    const cut = t.network.fail({ to: S1 });
    expect(Object.keys(await contents(t.far, { end: "m", consistency: "eventual", pageSize: 7 }))).toHaveLength(20);
    cut.lift();
  },
  { settings: { retentionMs: 1000 }, tuning: { pageRows: 3 } },
);

replicated("replicas follow a split, and a session's position passes to the new shard", async (t) => {
  const session = t.far.session({ consistency: "session" });
  const lag = t.network.hold({ to: R2, kind: "feed" });
  const stale = t.farClient();
  await stale.describe();
  await session.put("z", "mine");
  await t.db.split("t");
  expect([
    await session.get("z"),
    await stale.session({ consistency: "session", token: session.token }).get("z"),
  ]).toEqual(["mine", "mine"]);
  lag.release();
  await t.sleep(10_000);
  expect(await sourceOf(session, "z")).toMatchObject({ value: "mine", servedBy: [`${DATABASE}/s3-2@oc`] });
  expect(t.rows(R2, "tables")).toBe(0);
});

replicated("replicas are added and removed while it runs, and go with their database", async (t) => {
  await t.db.configure({ replicas: ["apac-se"] });
  await t.sleep(5000);
  expect((await sourceOf(t.farClient(), "a", { consistency: "eventual" })).servedBy).toEqual([`${S1}-0@apac-se`]);
  expect([t.rows(R1, "tables"), await t.far.get("a", { consistency: "eventual" })]).toEqual([0, "old"]);
  await t.db.drop();
  await t.sleep(20_000);
  expect([`${S1}-0@apac-se`, R1, S1].map((name) => t.rows(name, "tables"))).toEqual([0, 0, 0]);
});

replicated("a replaced shard does not bring back a replica that its successor has closed", async (t) => {
  const late = t.network.hold({ to: R1, kind: "feed" });
  await t.db.put("a", 1);
  t.object(S1).replace(60_000);
  late.lift();
  await t.db.configure({ replicas: [] });
  await t.sleep(300);
  late.release();
  await t.sleep(120_000);
  expect(t.rows(R1, "tables")).toBe(0);
});

replicated("a change of retention does not fail a read that named no snapshot", async (t) => {
  await t.sleep(20_000);
  await t.far.get("a", { consistency: "sequential" });
  await t.db.configure({ retentionMs: 5000 });
  await t.sleep(100);
  expect(await t.far.get("a", { consistency: "sequential" })).toBe("old");
});

describe("a session", () => {
  replicated("of a plain client does not go back behind its strong reads", async (t) => {
    const lag = t.network.hold({ kind: "feed" });
    await t.db.put("a", "new");
    expect([await t.far.get("a"), await t.far.get("a", { consistency: "session" })]).toEqual(["new", "new"]);
    lag.release();
  });

  script("from the future delays its bearer and nobody else", async (t) => {
    const { scheduler } = t.world;
    const future = (scheduler.now + 4_900_000).toString(36);
    const forger = t.clientAt("forger").session({ token: `1.db.${future}.${future}` });
    await forger.snapshot({ at: scheduler.now + 50_000 }).get("a");
    t.object(S1).crash();
    const before = scheduler.now;
    expect((await t.db.put("a", 1)).version - before).toBeLessThan(1_000_000);
  });

  script("commits above all that it has written, whatever the clocks say", async ({ clientAt }) => {
    const fast = clientAt("fast", 3000).session();
    const first = await fast.put("a", 1);
    const second = await clientAt("slow").session({ token: fast.token }).put("z", 1);
    expect(second.version).toBeGreaterThan(first.version);
  });

  replicated("can take in another, and then sees the writes of both", async (t) => {
    const lag = t.network.hold({ kind: "feed" });
    const [one, other] = times(2, () => t.farClient().session({ consistency: "session" }));
    await Promise.all([one.put("a", "one"), other.put("z", "other")]);
    expect(await one.getMany(["a", "z"])).toEqual(["one", "old"]);
    one.include(other.token);
    expect(await one.getMany(["a", "z"])).toEqual(["one", "other"]);
    lag.release();
  });

  script(
    "has a token that fits a cookie, however many shards it has touched",
    async ({ db }) => {
      const session = db.session();
      for (let n = 0; n < 40; n++) await session.commit({ writes: [add(`k${100 + n}`, 1)] });
      expect(session.token).toMatch(/^[\w.~-]{1,250}$/);
    },
    { settings: { splits: times(40, (n) => `k${100 + n}`) } },
  );

  script("is refused if its token is forged, foreign or from the future", async ({ db, world }) => {
    const future = (world.scheduler.now + 3_600_000_000).toString(36);
    const codeOf = async (token) => (await outcomeOf((async () => db.session({ token }).put("a", 1))())).code;
    const tokens = ["junk", "1.db.5.0.s1-0~1", "1.other.5.5", `1.db.${future}.${future}`];
    expect(await Promise.all(tokens.map(codeOf))).toEqual([
      "invalid_request",
      "invalid_request",
      "invalid_request",
      "timestamp_in_future",
    ]);
    expect(await db.get("a")).toBeUndefined();
  });
});

script("a new replica whose clock lags stays long enough to be fed", async (t) => {
  await t.db.put("a", 1);
  t.object(R1).instance.lagMs = 120_000;
  await t.db.configure({ replicas: ["oc"] });
  await t.sleep(5000);
  expect([t.count("erased"), t.rows(R1, "versions")]).toEqual([0, 1]);
});
