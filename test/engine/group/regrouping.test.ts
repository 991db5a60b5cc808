import { expect } from "vitest";
import { C1, outcomeOf, put, S1, script, TRANSFER } from "../../sim/script.ts";
import { contents, times } from "../../support/collect.ts";
import { COORDINATOR, grouped, OC, SAM } from "./grouped.ts";

const QUORUM = { replication: "quorum", replicas: ["oc", "sam"] };
const IN_ENAM = { settings: { region: "enam" } };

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
  await t.sleep(65_000);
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

grouped("a leader that restarts as the only voter still dismisses the last member", async (t) => {
  const lost = t.network.fail({ to: SAM, kind: "dismiss" });
  await t.db.configure({ replication: "async", replicas: [] });
  await t.db.drop();
  await t.sleep(20_000);
  t.object(S1).crash();
  lost.lift();
  await t.sleep(60_000);
  expect(t.rows(SAM, "tables")).toBe(0);
});

grouped("a deleted database leaves no data at any member, and its name can be used again", async (t) => {
  await t.db.commit({ writes: TRANSFER });
  await t.db.configure({ replicas: ["oc", "sam", "weur", "me"] });
  await t.db.drop();
  await t.sleep(30_000);
  expect([S1, OC, SAM, COORDINATOR, `${COORDINATOR}~oc`].map((name) => t.rows(name, "tables"))).toEqual([
    0, 0, 0, 0, 0,
  ]);
  await t.db.put("b", 1);
  expect([await contents(t.db), (await t.db.describe()).replication]).toEqual([{ b: 1 }, "async"]);
});

script(
  "a gateway with an old layout can no longer use the old coordinator, and outlives home too",
  async (t) => {
    const [active, idle] = [t.clientAt("active"), t.clientAt("idle")];
    await Promise.all([active.put("a", 100), idle.get("a")]);
    await t.db.configure(QUORUM);
    const decisions = t.network.hold({ from: C1, kind: "decide" });
    await active.commit({ writes: TRANSFER });
    t.world.loseRegion("enam");
    expect(await idle.getMany(["a", "z"])).toEqual([70, 30]);
    decisions.lift();
    t.world.regainRegion("enam");
  },
  IN_ENAM,
);

script(
  "a change of mode says that it is not over while a vote waits for the old coordinator",
  async (t) => {
    await t.db.put("a", 100);
    const cut = [t.network.fail({ from: C1, kind: "decide" }), t.network.fail({ to: C1, kind: "inquire" })];
    await t.db.commit({ writes: TRANSFER });
    expect((await t.db.configure(QUORUM)).isRegrouping).toBe(true);
    for (const trap of cut) trap.lift();
    await t.sleep(31_000);
    expect((await t.db.configure(QUORUM)).isRegrouping).toBeUndefined();
  },
  IN_ENAM,
);

for (const [name, first, second, lost] of [
  ["was first made in a replica's region", { region: "enam" }, { region: "oc", replicas: ["enam", "sam"] }, "enam"],
  [
    "is in a jurisdiction",
    { region: "weur", jurisdiction: "eu" },
    { region: "weur", replicas: ["eeur", "me"] },
    "weur",
  ],
]) {
  script(
    `a gateway that is new to it finds a database that ${name}, with the directory's home gone`,
    async (t) => {
      await t.db.drop();
      await t.db.configure({ ...second, replication: "quorum" });
      await t.db.put("a", 1);
      t.world.loseRegion(lost);
      expect(await t.clientAt("cold").get("a")).toBe(1);
      t.world.regainRegion(lost);
    },
    { settings: first },
  );
}

script(
  "a shard is not moved in with one of its own members",
  async ({ db }) => {
    expect((await outcomeOf(db.move("z", "oc"))).message).toMatch(/both would be in oc/);
  },
  { settings: QUORUM },
);

grouped(
  "a member that is removed while it is being copied drops what it has",
  async (t) => {
    await t.db.commit({ writes: times(40, (n) => put(`b${n}`, "x".repeat(500))) });
    const joiner = `${S1}~weur`;
    const adding = t.db.configure({ replicas: ["oc", "sam", "weur"] });
    await t.until(() => t.world.objects.has(joiner) && t.rows(joiner, "versions") > 0);
    const page = t.network.hold({ to: joiner, kind: "patch", reply: true });
    await t.clientAt("other").configure({ replicas: ["oc", "sam"] });
    page.release();
    await adding;
    await t.sleep(10_000);
    expect([t.rows(joiner, "tables"), (await t.db.describe()).replicas]).toEqual([0, ["oc", "sam"]]);
  },
  { tuning: { patchBytes: 2000 } },
);
