import { describe, expect } from "vitest";
import { RESUME_MS } from "../../sim/regions.ts";
import { outcomeOf, put, S1, S2, TRANSFER } from "../../sim/script.ts";
import { DATABASE } from "../../sim/world/world.ts";
import { contents, times } from "../../support/collect.ts";
import { COORDINATOR, grouped, OC, SAM, versionsAt } from "./grouped.ts";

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

/** Cuts the leader off with one client, from the rest. */
async function strand(t) {
  const stranded = t.clientAt("stranded", 0, { timeoutMs: 2000 });
  await stranded.put("a", 100);
  const rejoin = t.isolate(S1);
  const cuts = [
    t.network.fail({ from: "gateway", to: S1 }),
    ...[OC, SAM].map((to) => t.network.fail({ from: "stranded", to })),
  ];
  return { stranded, heal: () => [rejoin(), cuts.map((cut) => cut.lift())] };
}

grouped("a deposed leader serves no stale read", async (t) => {
  const { stranded, heal } = await strand(t);
  await t.db.put("a", "new");
  expect(await outcomeOf(stranded.get("a"))).toMatchObject({ code: "unavailable" });
  heal();
});

grouped("a deposed leader commits nothing, and its own writes are undone", async (t) => {
  const { stranded, heal } = await strand(t);
  const doomed = outcomeOf(stranded.put("b", "doomed"));
  await t.db.put("a", "new");
  expect([(await doomed).code, t.rows(S1, "versions")]).toEqual(["outcome_unknown", 3]);

  await t.sleep(15_000);
  heal();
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

grouped("a leader that falls silent is not waited for on the word of its followers", async (t) => {
  await t.db.put("a", 1);
  t.network.fail({ to: S1, kind: "locate", times: 1 });
  const silence = [t.network.hold({ to: S1 }), t.network.hold({ from: S1 })];
  expect(await t.timeOf(() => t.db.put("a", 2))).toBeLessThan(1300);
  for (const trap of silence) trap.lift();
});

grouped("a silent member does not hold up its leader's recovery of a vote", async (t) => {
  const traps = [t.network.hold({ to: SAM }), t.network.hold({ to: S1, kind: "decide" })];
  let isOver = false;
  const writers = times(10, async (index) => {
    for (await t.sleep(2 * index); !isOver; ) await t.db.put(`b${index}`, 1);
  });
  await t.sleep(1500);
  await t.db.commit({ writes: TRANSFER });
  expect(await t.timeOf(() => t.db.get("a"))).toBeLessThan(2700);
  isOver = true;
  await Promise.all(writers);
  for (const trap of traps) trap.lift();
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

grouped("a leader that hands over to a member in a later term steps down, and a new one is elected", async (t) => {
  t.world.loseRegion("enam");
  await t.db.put("a", 1);
  t.world.regainRegion("enam");
  await t.sleep(15_000);
  const { leader, term } = await t.groupOf(S1);
  expect(leader).not.toBe("home");
  const ballots = t.network.fail({ from: S1, kind: "ballot" });
  await t.send(S1, { kind: "stand", term, absent: [] });
  ballots.lift();
  await t.sleep(120_000);
  expect(await t.send(S1, { kind: "locate" })).toMatchObject([{ leader: "home" }]);
});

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

grouped("a call for the status may share its trip with commits", async (t) => {
  const ticket = {
    id: "x",
    anchor: "a",
    fingerprint: "",
    request: "x",
    stamp: t.world.scheduler.now,
    deadline: t.world.scheduler.now + 1e7,
  };
  const answers = await t.send(
    S1,
    { kind: "roll" },
    { kind: "commit", ticket, work: { checks: [], writes: [] } },
    { kind: "roll" },
  );
  expect(answers.map(({ kind }) => kind)).toEqual(["roll", "settled", "roll"]);
});

grouped("a leader that restarts still shows an expiry to its members on time", async (t) => {
  await t.db.put("a", "brief", { ttlMs: 100_000 });
  await t.sleep(5000);
  t.object(S1).crash();
  await t.db.get("a");
  await t.sleep(98_000);
  t.site.region = "oc";
  expect(await t.db.get("a", { consistency: "eventual" })).toBeUndefined();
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
    "keeps its leader when one member is silent during a long patch",
    async (t) => {
      const silent = t.network.hold({ to: OC });
      await t.db.commit({ writes: times(20, (n) => put(`b${n}`, "x".repeat(500))) });
      expect((await t.groupOf(S1)).term).toBe(1);
      silent.lift();
    },
    { ...CHAIN, tuning: { patchBytes: 4000 } },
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
