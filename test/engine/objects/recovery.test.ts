import { expect } from "vitest";
import { C1, outcomeOf, S1, S2 } from "../../sim/script.ts";
import { objectScript, own } from "./scripted.ts";

const THREE_PHASE = { settings: { protocol: "3pc" } };

async function pay(tx) {
  const sum = await own(tx, "o").add("n", 1, null);
  tx.put("a", sum);
  tx.put("z", sum);
}

const cutOff = (t, name) => [t.network.fail({ to: name }), t.network.fail({ from: name })];

objectScript("the coordinator resends a commit to an object that has restarted with its vote", async (t) => {
  const lost = t.network.fail({ to: "OWN/o", kind: "decide" });
  t.network.fail({ to: "OWN/o", kind: "settle" });
  await t.db.transaction(pay);
  t.own("o").crash();
  t.object(C1).crash();
  expect(t.hasVoted("o")).toBe(true);
  lost.lift();
  await t.until(() => !t.hasVoted("o"));
  expect([await t.ordinary("o", "get", "n"), t.count("log:recovery object_asked")]).toEqual([1, 0]);
});

objectScript(
  "a transaction ends only once its object has the commit, though the decision to it was lost",
  async (t) => {
    const lost = t.network.fail({ to: "OWN/o", kind: "decide" });
    await t.db.transaction(pay);
    expect([t.hasVoted("o"), t.count("log:recovery object_asked")]).toEqual([false, 1]);
    lost.lift();
  },
);

objectScript("a replaced instance cannot acknowledge a commit whose vote its successor holds", async (t) => {
  await t.ordinary("o", "get", "n");
  t.own("o").replace(20_000);
  const decision = t.network.hold({ to: "OWN/o", kind: "decide" });
  t.network.fail({ to: "OWN/o", kind: "settle" });
  const paid = t.db.transaction(pay);
  await t.until(() => decision.caught.length > 0);
  t.world.faults.staleRouting = 1;
  decision.release();
  await paid;
  t.world.faults.staleRouting = 0;
  expect(await t.ordinary("o", "get", "n")).toBe(1);
});

for (const isTold of [true, false]) {
  objectScript(
    `a vote that its coordinator forgot is ended by ${isTold ? "the anchor's shard" : "a call that meets it"}`,
    async (t) => {
      const slow = t.network.hold({ to: S2, kind: "prepare" });
      const paid = outcomeOf(t.db.transaction(pay, { maxAttempts: 1 }));
      await t.until(() => t.hasVoted("o"));
      await t.sleep(10);
      const traps = [t.network.fail({ from: "worker", to: C1 }), t.network.fail({ from: "worker", to: "OWN/o" })];
      if (!isTold) traps.push(t.network.fail({ to: "OWN/o", kind: "decide" }));
      t.object(C1).crash();
      slow.lift();
      await t.sleep(60_000);
      expect([(await paid).code, t.hasVoted("o")]).toEqual(["unavailable", !isTold]);
      expect([await t.ordinary("o", "get", "n"), t.hasVoted("o")]).toEqual([null, false]);
    },
  );
}

objectScript(
  "under 3PC an object learns of a commit from the shards, which keep it until the object has it",
  async (t) => {
    const lost = t.network.fail({ to: "OWN/o", kind: "decide" });
    t.network.fail({ to: "OWN/o", kind: "settle" });
    await t.db.transaction(pay);
    const traps = cutOff(t, C1);
    await t.sleep(120_000);
    expect([t.rows(S1, "decisions"), t.rows(S2, "decisions")]).toEqual([1, 1]);
    expect(await t.ordinary("o", "get", "n")).toBe(1);
    for (const trap of [lost, ...traps]) trap.lift();
  },
  THREE_PHASE,
);

objectScript(
  "under 3PC the shards free an object whose coordinator is gone before it decides",
  async (t) => {
    t.network.hold({ to: S2, kind: "prepare", reply: true });
    const paid = outcomeOf(t.db.transaction(pay));
    await t.until(() => t.hasVoted("o"));
    await t.sleep(10);
    const traps = cutOff(t, C1);
    expect(await t.ordinary("o", "get", "n")).toBe(null);
    await paid;
    t.network.liftAll();
    expect(traps[0].caught.length).toBeGreaterThan(0);
  },
  THREE_PHASE,
);

for (const protocol of ["2pc", "3pc"]) {
  objectScript(`under ${protocol} a commit reaches its object though the database is deleted first`, async (t) => {
    const traps = ["decide", "settle"].map((kind) => t.network.fail({ to: "OWN/o", kind }));
    await t.db.transaction(pay, { protocol });
    await t.db.drop();
    await t.sleep(120_000);
    if (protocol === "3pc") traps.push(t.network.fail({ from: "OWN/o", to: C1 }));
    expect(await t.ordinary("o", "get", "n")).toBe(1);
    for (const trap of traps) trap.lift();
  });
}

objectScript("the status lists an object's vote, and what waits for it", async (t) => {
  const slow = t.network.hold({ to: S2, kind: "prepare" });
  const paid = t.db.transaction(pay);
  await t.until(() => t.hasVoted("o"));
  const waiting = t.ordinary("o", "get", "n");
  await t.sleep(10);
  const waitingFor = `the decision of ${C1}, with 1 calls behind it`;
  expect((await t.db.status()).unfinished).toContainEqual(
    expect.objectContaining({ site: "OWN/o", phase: "prepared", protocol: "2pc", waitingFor }),
  );
  slow.release();
  await paid;
  expect([await waiting, (await t.db.status()).unfinished.filter(({ site }) => site === "OWN/o")]).toEqual([1, []]);
});

objectScript("an object that the coordinator cannot reach is misconfigured, before anybody votes", async (t) => {
  t.world.unbound.add("OWN/o");
  expect(await outcomeOf(t.db.transaction(pay))).toMatchObject({
    code: "misconfigured",
    message: expect.stringContaining("OWN/o"),
  });
  expect([t.count("answer:prepare yes"), t.count("object:prepare yes"), await t.db.get("a")]).toEqual([
    0,
    0,
    undefined,
  ]);
});

objectScript("a prepare that comes after its abort holds nothing", async (t) => {
  const late = t.network.hold({ to: "OWN/o", kind: "prepare" });
  const body = async (tx) => {
    await tx.get("a");
    await own(tx, "o").add("n", 1, null);
    await t.db.put("a", 1);
  };
  expect((await outcomeOf(t.db.transaction(body, { maxAttempts: 1 }))).code).toBe("check_failed");
  late.release();
  await t.sleep(50);
  expect([late.caught.length, t.hasVoted("o")]).toEqual([1, false]);
});

objectScript(
  "a commit whose answer is lost to a deletion is in doubt, as its objects outlive the database",
  async (t) => {
    const lost = t.network.hold({ to: C1, kind: "run", reply: true, times: 1 });
    const paid = outcomeOf(t.db.transaction(pay));
    await t.until(() => lost.caught.length === 1);
    await t.clientAt("dropper").drop();
    expect([(await paid).code, await t.ordinary("o", "get", "n")]).toEqual(["outcome_unknown", 1]);
  },
);

objectScript(
  "a commit's objects are stored among its peers, all of which even the first release waits for",
  async (t) => {
    const traps = ["decide", "settle"].map((kind) => t.network.fail({ to: "OWN/o", kind }));
    await t.db.transaction(pay);
    const [[, { peers }]] = JSON.parse(t.object(C1).disk.query("SELECT body FROM slate")[0].body).standings;
    expect(peers.map(({ name }) => name)).toEqual([S1, S2, "OWN/o"]);
    for (const trap of traps) trap.lift();
  },
);
