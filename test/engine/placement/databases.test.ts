import { expect } from "vitest";
import { add, C1, outcomeOf, put, S1, S2, script } from "../../sim/script.ts";
import { DATABASE } from "../../sim/world/world.ts";
import { collect, contents } from "../../support/collect.ts";

const BOTH = [add("a", 1), add("z", 1)];

script("deleting a database frees its shards and coordinators, and takes it off the list", async (t) => {
  await t.db.commit({ writes: [...BOTH, put("lease", 1, { ttlMs: 1e12 })] });
  expect(await collect(t.db.databases())).toEqual([DATABASE]);
  await t.db.drop();
  await t.db.drop();
  await t.sleep(10_000);
  expect([S1, S2, C1].map((name) => t.rows(name, "tables"))).toEqual([0, 0, 0]);
  expect([await collect(t.db.databases()), t.world.scheduler.pending]).toEqual([[], 0]);
});

script("a request from before a deletion does not bring the database back", async (t) => {
  const stale = t.clientAt("stale");
  await stale.commit({ writes: BOTH });
  const slow = t.network.hold({ from: "stale", kind: "run" });
  const late = outcomeOf(stale.commit({ writes: BOTH }));
  await t.sleep(100);
  await t.db.drop();
  slow.release();
  expect(await late).toMatchObject({ code: "not_found" });
  await t.sleep(20_000);
  expect([await collect(t.db.databases()), ...[S1, S2, C1].map((name) => t.rows(name, "tables"))]).toEqual([
    [],
    0,
    0,
    0,
  ]);
});

script("a later request makes a new, empty database, even through a stale gateway", async (t) => {
  const stale = t.clientAt("stale");
  const { version } = await stale.commit({ writes: BOTH });
  await t.db.drop();
  expect(await stale.add("a", 5)).toBe(5);
  expect([await contents(t.db), (await t.db.describe()).shards.length]).toEqual([{ a: 5 }, 1]);
  expect(await outcomeOf(t.db.snapshot({ at: version }).get("a"))).toMatchObject({ code: "snapshot_too_old" });
});

script("late copies of the messages that made and deleted a database do not touch its successor", async (t) => {
  await t.db.drop();
  const copies = [
    t.network.hold({ kind: "assign" }),
    t.network.hold({ kind: "delete" }),
    t.network.hold({ kind: "register" }),
  ];
  const delivered = copies.map(() => 0);
  const lived = t.db.put("a", 1).then(() => t.db.drop());
  let isOver = false;
  void lived.then(() => (isOver = true));
  await t.until(() => {
    for (const [index, { caught }] of copies.entries())
      while (delivered[index] < caught.length) caught[delivered[index]++]();
    return isOver;
  });
  for (const trap of copies) trap.lift();
  await t.db.put("b", 2);
  await t.sleep(20_000);

  for (const trap of copies) trap.release();
  await t.sleep(20_000);
  expect([await contents(t.db), await collect(t.db.databases())]).toEqual([{ b: 2 }, [DATABASE]]);
  expect(t.rows(`${DATABASE}/s3`, "tables")).toBe(0);
});

script("a deletion goes through in the middle of a split, and of a restart", async (t) => {
  await t.db.commit({ writes: BOTH });
  const pages = t.network.hold({ kind: "send" });
  const split = outcomeOf(t.db.split("t"));
  await t.until(() => pages.caught.length > 0);
  const closing = t.network.fail({ to: S2, kind: "close" });
  const dropped = t.db.drop();
  await t.until(() => closing.caught.length > 0);
  t.object(DATABASE).crash();
  for (const trap of [closing, pages]) trap.release();
  await dropped;
  expect(await split).toMatchObject({ code: "not_found" });
  await t.sleep(20_000);
  expect([S1, S2, `${DATABASE}/s3`].map((name) => t.rows(name, "tables"))).toEqual([0, 0, 0]);
});

script(
  "a database's region and jurisdiction apply to every object that holds its data",
  async ({ db, world, clientAt }) => {
    await clientAt("cold").commit({ writes: BOTH });
    await db.split("t");
    const placed = Array.from(world.objects.values(), ({ address }) => address).filter(({ name }) =>
      name.includes("/"),
    );
    expect(placed.map(({ region, jurisdiction }) => `${region} ${jurisdiction}`)).toEqual(new Array(5).fill("weur eu"));
    expect(world.objects.get(DATABASE).disk.query("SELECT body FROM slate")[0].body).not.toContain("shards");
    expect(await outcomeOf(db.configure({ jurisdiction: "us" }))).toMatchObject({ code: "invalid_request" });

    await db.drop();
    expect(await clientAt("colder").describe()).toMatchObject({ jurisdiction: "eu" });
  },
  { settings: { region: "weur", jurisdiction: "eu" } },
);

script("a deletion is dated after all that was served while it was on its way", async (t) => {
  const watch = t.clientAt("watcher").watch();
  const slow = t.network.hold({ kind: "delete" });
  const dropped = t.db.drop();
  await t.sleep(200);
  const { version } = await t.clientAt("writer").put("a", 1);
  await watch.next();
  const ended = outcomeOf(watch.next());
  slow.release();
  await dropped;
  expect([(await ended).code, await collect(t.db.databases())]).toEqual(["not_found", []]);
  expect(await outcomeOf(t.db.snapshot({ at: version }).get("a"))).toMatchObject({ code: "snapshot_too_old" });
});

script("a deletion is not called done while a shard still serves", async (t) => {
  const cut = t.network.fail({ to: S2, kind: "close" });
  for (let tries = 0; tries < 2; tries++)
    expect(await outcomeOf(t.db.drop())).toMatchObject({ code: "outcome_unknown" });
  cut.lift();
  await t.db.drop();
});

script("a resend of a deletion spares the database that was made meanwhile", async (t) => {
  const slow = t.network.hold({ kind: "delete" });
  const dropped = t.db.drop();
  await t.until(() => slow.caught.length === 1);
  t.network.hold({ from: "client", kind: "request", reply: true, times: 1 });
  slow.release();
  await t.sleep(2000);
  await t.clientAt("other").put("b", 1);
  await dropped;
  expect([t.count("answer:delete deleted"), await contents(t.db)]).toEqual([2, { b: 1 }]);
});

script("a replaced shard cannot serve a deleted database to a stale gateway", async (t) => {
  const stale = t.clientAt("stale");
  await stale.put("z", 1);
  t.object(S2).replace(60_000);
  await t.db.drop();
  t.world.faults.staleRouting = 1;
  expect(await stale.get("z")).toBeUndefined();
});

script(
  "a change of settings that waits for a transfer does not keep gateways out of a jurisdiction",
  async (t) => {
    const pages = t.network.hold({ kind: "send" });
    const changes = [t.db.split("t"), t.sleep(100).then(() => t.db.configure({ retentionMs: 5000 }))];
    await t.sleep(200);
    expect(await t.clientAt("cold", 0, { timeoutMs: 100 }).add("a", 1)).toBe(1);
    pages.release();
    await Promise.all(changes);
  },
  { settings: { jurisdiction: "eu" } },
);
