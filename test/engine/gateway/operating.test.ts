import { expect, it } from "vitest";
import { TidemarkError } from "../../../src/api/errors.ts";
import { Grant } from "../../../src/server/access/grant.ts";
import { R1, replicated } from "../../sim/replicated.ts";
import { outcomeOf, put, S1, S2, script, TRANSFER } from "../../sim/script.ts";

const HOUR_MS = 3_600_000;

script(
  "a hold keeps a snapshot through clean-up, a restart, a split and a merge, and no longer than it lasts",
  async (t) => {
    const { version: at } = await t.db.commit({ writes: [put("a", 1), put("g", 1, { ttlMs: 5000 }), put("z", 1)] });
    await t.request("hold", { id: "h", at, ttlMs: HOUR_MS });
    await t.db.commit({ writes: [put("a", 2), { op: "delete", key: "z" }] });
    await t.sleep(60_000);
    t.object(S1).crash();
    await t.db.split("f");
    await t.db.merge("m");
    await t.sleep(HOUR_MS / 2);
    expect(await t.db.snapshot({ at }).getMany(["a", "g", "z"])).toEqual([1, 1, 1]);
    await t.sleep(HOUR_MS);
    expect((await t.db.status()).shards.map(({ bytes }) => bytes)).toEqual([26, 0]);
    expect(await outcomeOf(t.request("hold", { id: "h", at, ttlMs: 1000 }))).toMatchObject({
      code: "snapshot_too_old",
    });
  },
  { settings: { retentionMs: 1000 } },
);

script(
  "a key's history has its writes, deletes and expiries, as far back as the retention",
  async ({ db, sleep }) => {
    await db.put("a", "forgotten");
    await db.put("a", 0);
    await sleep(60_000);
    await db.put("a", 1, { ttlMs: 100, metadata: "m" });
    await sleep(200);
    await db.put("a", 2);
    const { version } = await db.delete("a");
    const history = await db.history("a");
    expect(history.map(({ value, deleted }) => deleted ?? value)).toEqual([true, 2, true, 1, 0]);
    expect([history[0].version, history[2].version, history[3].metadata]).toEqual([version, history[3].expiresAt, "m"]);
    expect([await db.history("a", { limit: 1 }), await db.history("a", { at: version - 1, limit: 2 })]).toEqual([
      history.slice(0, 1),
      history.slice(1, 3),
    ]);
    expect(await db.history("b")).toEqual([]);
  },
  { settings: { retentionMs: 10_000 } },
);

script("a trace has each phase of a commit, and the time that it took", async ({ db }) => {
  await db.put("a", 100);
  const { trace } = await db.commit({ writes: TRANSFER, protocol: "3pc", trace: true });
  expect(trace.map(({ phase, to }) => `${phase} ${to}`)).toEqual([
    "stamp gateway",
    "run db/c1",
    ...[S1, S2].map((shard) => `prepare ${shard}`),
    "decide db/c1",
    ...["pre-commit", "announce"].flatMap((phase) => [`${phase} ${S1}`, `${phase} ${S2}`]),
    "commit-wait gateway",
  ]);
  const durationOf = (phase) =>
    trace.filter((step) => step.phase === phase).map(({ startMs, endMs }) => endMs - startMs)[0];
  expect(["prepare", "decide", "pre-commit"].map(durationOf)).toEqual([3, 1, 3]);
  expect(trace.at(-1).endMs).toBeGreaterThan(20);
});

replicated("status has each replica's lag, which is nothing on a quiet shard", async (t) => {
  const lagOf = async () => (await t.db.status()).shards[0].replicas[0].lagMs;
  await t.sleep(60_000);
  expect(await lagOf()).toBe(0);
  const slow = t.network.hold({ to: R1 });
  await t.db.put("a", 1);
  await t.sleep(500);
  expect(await lagOf()).toBeCloseTo(520, -2);
  slow.release();
});

it("a token for some keys is not told whose lock it waited for", () => {
  const grant = new Grant({ database: "db", access: "write", prefixes: ["in/"], expiresAt: 0 });
  for (const code of ["unavailable", "outcome_unknown"]) {
    const told = grant.redact(new TidemarkError(code, '"out/secret" is locked', { id: "x (scope)" }), "x");
    expect([told.code, told.id, told.message.includes("secret")]).toEqual([
      code,
      code === "unavailable" ? undefined : "x",
      false,
    ]);
  }
});
