import { describe, expect } from "vitest";
import { contents, times } from "../support/collect.ts";
import { RESUME_MS } from "./regions.ts";
import { outcomeOf, put, S1, S2, script, TRANSFER } from "./script.ts";
import { DATABASE } from "./world/world.ts";

const COORDINATOR = `${DATABASE}/c1-1`;
const [OC, SAM] = [`${S1}~oc`, `${S1}~sam`];

/** A test with a = 100 in groups of three, whose home is in `enam`. */
function grouped(name, body, { settings, ...options } = {}) {
  const prepared = async (t) => {
    await t.db.put("a", 100);
    await t.sleep(3000);
    const groupOf = async (object) => (await t.db.status()).groups.find((group) => group.name === object);
    const isolate = (object) => {
      const members = ["", "~oc", "~sam"]
        .map((seat) => object.split("~")[0] + seat)
        .filter((other) => other !== object);
      const traps = members.flatMap((other) => [
        t.network.fail({ from: object, to: other }),
        t.network.fail({ from: other, to: object }),
      ]);
      return () => traps.map((trap) => trap.lift());
    };
    const timeOf = async (work) => {
      const before = t.world.scheduler.now;
      await work();
      return (t.world.scheduler.now - before) / 1000;
    };
    await body({ ...t, groupOf, isolate, timeOf });
    for (const region of t.world.lostRegions) t.world.regainRegion(region);
  };
  script(name, prepared, {
    ...options,
    settings: { region: "enam", replicas: ["oc", "sam"], replication: "quorum", ...settings },
  });
}

const versionsAt = (t, name) => t.object(name).disk.query("SELECT * FROM versions");

grouped("a write is acknowledged only once a majority has it", async (t) => {
  const held = [OC, SAM].map((to) => t.network.hold({ to, kind: "patch" }));
  let isAcknowledged = false;
  const written = t.db.put("a", 1).then(() => (isAcknowledged = true));
  await t.sleep(800);
  expect(isAcknowledged).toBe(false);
  held[0].release();
  await written;
  expect([t.rows(OC, "versions"), t.rows(SAM, "versions")]).toEqual([2, 1]);
  held[1].release();
});

grouped("a deposed leader can neither commit nor serve a stale read, and its own writes are undone", async (t) => {
  const stranded = t.clientAt("stranded", 0, { timeoutMs: 2000 });
  await stranded.get("a");
  const rejoin = t.isolate(S1);
  const cuts = [
    t.network.fail({ from: "gateway", to: S1 }),
    ...[OC, SAM].map((to) => t.network.fail({ from: "stranded", to })),
  ];
  await t.db.put("a", "new");
  const doomed = outcomeOf(stranded.put("b", "doomed"));
  await t.sleep(10);
  const [read, written] = [await outcomeOf(stranded.get("a")), await doomed];
  expect([read.code, written.code, t.rows(S1, "versions")]).toEqual(["unavailable", "outcome_unknown", 2]);

  await t.sleep(15_000);
  rejoin();
  for (const cut of cuts) cut.lift();
  const snapshots = t.count("group:snapshot");
  await t.sleep(60_000);
  expect([await contents(t.db), versionsAt(t, S1), t.count("group:snapshot")]).toEqual([
    { a: "new" },
    versionsAt(t, OC),
    snapshots,
  ]);
});

grouped("a new leader starts above every snapshot that the last one served", async (t) => {
  const seen = t.clientAt("fast", 400).snapshot();
  await seen.get("a");
  t.world.loseRegion("enam");
  expect((await t.clientAt("slow", -3000).put("a", 1)).version).toBeGreaterThan(seen.at);
});

grouped("a member with a shorter log is not elected, even if it is asked to stand", async (t) => {
  const lag = t.network.fail({ to: OC, kind: "patch", from: S1 });
  await t.db.put("a", "acknowledged");
  t.world.loseRegion("enam");
  expect(await t.send(OC, { kind: "stand", term: 1, absent: [] })).toMatchObject([{ leader: null }]);
  expect([await t.db.get("a"), (await t.groupOf(S1)).leader]).toEqual(["acknowledged", "sam"]);
  lag.lift();
});

for (const [step, trap] of [
  ["the prepares", { kind: "prepare" }],
  ["the votes", { kind: "prepare", reply: true }],
  ["the decision", { kind: "decide" }],
]) {
  for (const replication of ["quorum", "chain"]) {
    grouped(
      `with ${replication} and 150 ms round trips, commits resume within 5 s of losing home at ${step}`,
      async (t) => {
        const regionOf = (name) => t.world.objects.get(name)?.address.region;
        t.world.hopDelayMs = (from, to) => (regionOf(from) === regionOf(to) ? 1 : 75);
        t.world.writeDelayMs = () => 10;
        const caught = t.network.hold({ from: COORDINATOR, ...trap });
        const first = t.db.commit({ writes: TRANSFER });
        await t.until(() => caught.caught.length === 2);
        t.world.loseRegion("enam");
        // The worst kind of loss: nothing says that a call has failed.
        for (const to of [S1, S2, COORDINATOR, DATABASE]) t.network.hold({ to });
        expect(await t.timeOf(() => Promise.all([first, t.db.commit({ writes: TRANSFER })]))).toBeLessThan(RESUME_MS);
        expect(await t.clientAt("cold").getMany(["a", "z"])).toEqual([40, 60]);
        t.network.liftAll();
      },
      { settings: { replication } },
    );
  }
}

grouped("with a majority gone it says unavailable, and nothing was written", async (t) => {
  for (const region of ["enam", "oc"]) t.world.loseRegion(region);
  expect([(await outcomeOf(t.db.get("a"))).code, (await outcomeOf(t.db.put("a", 0))).code]).toEqual([
    "unavailable",
    "unavailable",
  ]);
  expect(await t.groupOf(S1)).toMatchObject({ leader: null });
  t.world.regainRegion("oc");
  expect(await t.db.get("a")).toBe(100);
});

grouped(
  "a member that is further behind than the log reaches gets a snapshot, while writes go on",
  async (t) => {
    t.world.loseRegion("oc");
    for (let round = 0; round < 10; round++)
      await t.db.commit({ writes: times(30, (n) => put(`b${round}/${n}`, new Uint8Array([n]))) });
    expect(t.object(S1).disk.query("SELECT 1 FROM group_log").length).toBeLessThan(5);
    const snapshots = t.count("group:snapshot");
    t.world.regainRegion("oc");
    for (let n = 0; n < 10; n++) await t.db.deleteRange({ prefix: `b${n}/1` });
    await t.sleep(60_000);
    expect([versionsAt(t, OC), t.count("group:snapshot") > snapshots + 3]).toEqual([versionsAt(t, S1), true]);
  },
  { tuning: { groupLogRows: 2, packBytes: 500, patchBytes: 4000 } },
);

grouped("with its home gone it splits, merges, is watched, and leads from home again afterwards", async (t) => {
  const changes = t.db.watch({ after: (await t.db.put("z", 0)).version });
  t.world.loseRegion("enam");
  await t.db.split("f");
  await t.db.merge("m");
  await t.db.commit({ writes: TRANSFER });
  expect((await changes.next()).value.changes).toEqual([
    { key: "a", value: 70 },
    { key: "z", value: 30 },
  ]);
  await changes.return();
  t.world.regainRegion("enam");
  await t.sleep(31_000);
  await t.db.put("a", 1);
  await t.sleep(31_000);
  expect((await t.groupOf(S1)).leader).toBe("home");
});

grouped("a lost member is replaced while it runs, and drops its data if it comes back", async (t) => {
  t.world.loseRegion("oc");
  await t.db.configure({ replicas: ["sam", "weur"] });
  t.world.loseRegion("enam");
  await t.db.commit({ writes: TRANSFER });
  t.world.regainRegion("oc");
  await t.sleep(60_000);
  expect([(await t.groupOf(S1)).members.map(({ seat }) => seat).sort(), t.rows(OC, "tables")]).toEqual([
    ["home", "sam", "weur"],
    0,
  ]);
});

script(
  "a database goes from async to quorum and back, and pays nothing for groups before or after",
  async (t) => {
    const callsOf = async () => {
      await t.db.commit({ writes: TRANSFER });
      await t.sleep(5000);
      const before = t.count("call");
      await t.db.put("b", 1);
      await t.sleep(5000);
      return t.count("call") - before;
    };
    await t.db.put("a", 100);
    expect([
      await callsOf(),
      t.object(S1).disk.query("SELECT name FROM sqlite_master WHERE name LIKE 'group%'"),
    ]).toEqual([1, []]);
    expect((await outcomeOf(t.db.configure({ replication: "quorum", replicas: ["enam", "oc"] }))).message).toMatch(
      /at least 2 replicas/,
    );
    await t.db.configure({ replication: "quorum", replicas: ["oc", "sam"] });
    t.world.loseRegion("enam");
    await t.clientAt("cold").commit({ writes: TRANSFER });
    t.world.regainRegion("enam");
    await t.db.configure({ replication: "async", replicas: [] });
    expect([await callsOf(), await t.db.get("z"), (await t.db.status()).groups]).toEqual([1, 90, []]);
  },
  { settings: { region: "enam" } },
);

grouped("a deleted database leaves no data at any member, and its name can be used again", async (t) => {
  await t.db.commit({ writes: TRANSFER });
  await t.db.drop();
  await t.sleep(30_000);
  expect([S1, OC, SAM, COORDINATOR, `${COORDINATOR}~oc`].map((name) => t.rows(name, "tables"))).toEqual([
    0, 0, 0, 0, 0,
  ]);
  await t.db.put("b", 1);
  expect([await contents(t.db), (await t.db.describe()).replication]).toEqual([{ b: 1 }, "async"]);
});

describe("a chain", () => {
  const CHAIN = { settings: { replication: "chain" } };
  const readNear = async (t, region) => {
    const far = t.clientAt(region);
    far.gateway.region = region;
    let source;
    const value = await far.get("a", { consistency: "strong", onSource: (told) => (source = told) });
    return [value, ...source.servedBy];
  };

  grouped(
    "waits for its last member, takes a dead one out, and takes it back",
    async (t) => {
      const roleOfOc = async () => (await t.groupOf(S1)).members.find(({ seat }) => seat === "oc").role;
      const slow = t.network.hold({ to: OC, kind: "patch" });
      void t.sleep(400).then(() => slow.release());
      expect(await t.timeOf(() => t.db.put("a", 1))).toBeGreaterThan(400);
      t.world.loseRegion("oc");
      await t.db.put("a", 2);
      expect([await t.timeOf(() => t.db.put("a", 3)), await roleOfOc()]).toEqual([expect.closeTo(25, -1.5), "out"]);
      t.world.regainRegion("oc");
      await t.sleep(31_000);
      expect([await roleOfOc(), versionsAt(t, OC)]).toEqual(["follower", versionsAt(t, S1)]);
    },
    CHAIN,
  );

  grouped(
    "serves strong reads at every member, and never a stale one at a member that was taken out",
    async (t) => {
      expect(await readNear(t, "oc")).toEqual([100, S1]);
      for (let reads = 0; reads < 10; reads++) {
        await t.sleep(150);
        expect([await readNear(t, "oc"), await readNear(t, "sam")]).toEqual([
          [100, OC],
          [100, SAM],
        ]);
      }
      const rejoin = t.isolate(OC);
      await t.db.put("a", "new");
      expect(await readNear(t, "oc")).toEqual(["new", S1]);
      rejoin();
    },
    CHAIN,
  );
});
