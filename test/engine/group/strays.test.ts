import { expect } from "vitest";
import { PROTOCOL_VERSION } from "../../../src/engine/messages/protocol.ts";
import { SHARD_MIGRATIONS } from "../../../src/engine/shard/storage/schema.ts";
import { assertGroupsAgree, groupStateOn } from "../../sim/judges/rest.ts";
import { outcomeOf, S1 } from "../../sim/script.ts";
import { Process } from "../../sim/world/process.ts";
import { DATABASE } from "../../sim/world/world.ts";
import { grouped, OC, SAM } from "./grouped.ts";

const MEMBERS = ["oc", "sam"];

/** Sends one message to a member, as another member of its group would. */
async function tell({ world }, group, seat, message) {
  const peer = new Process(world, world.newMachine("peer"));
  const to = { role: group.role, name: `${group.name}~${seat}`, region: seat };
  const reply = await world.network.call(peer, to, {
    version: PROTOCOL_VERSION,
    messages: [message],
    parkMs: 0,
    group,
  });
  return reply.answers[0];
}

grouped("a member is sent nothing under a change of members that is then undone", async (t) => {
  const joiner = `${DATABASE}~weur`;
  const impatient = t.clientAt("impatient", 0, { timeoutMs: 200 });
  await impatient.get("a");
  const rejoin = t.isolate(DATABASE);
  t.network.fail({ to: joiner, kind: "locate" });
  const adding = outcomeOf(impatient.configure({ replicas: [...MEMBERS, "weur"] }));
  await t.until(() => groupStateOn(t.object(DATABASE).disk).roster.wanted.includes("weur"));
  for (const request of impatient.gateway.requests) request.kill();
  await adding;
  expect(t.rows(joiner, "tables")).toBe(0);
  t.world.loseRegion("enam");
  await t.sleep(10_000);
  expect([(await t.db.describe()).replicas, t.rows(joiner, "tables")]).toEqual([MEMBERS, 0]);
  rejoin();
  t.world.regainRegion("enam");
  await t.sleep(120_000);
  expect([groupStateOn(t.object(DATABASE).disk).roster.wanted, t.rows(joiner, "tables")]).toEqual([
    ["home", ...MEMBERS],
    0,
  ]);
});

for (const [name, voters] of [
  ["part of a copy", undefined],
  ["a whole copy", ["home", ...MEMBERS]],
  ["a whole copy and a vote", ["home", ...MEMBERS, "weur"]],
]) {
  grouped(`a member that a deposed leader of the first release left with ${name} erases it`, async (t) => {
    const { address, term, point, roster } = groupStateOn(t.object(S1).disk);
    t.world.loseRegion("enam");
    await t.db.put("a", 1);
    t.world.regainRegion("enam");

    const undone = [term, point[1] + 2];
    const since = voters?.includes("weur") ? undone : roster.since;
    const end = voters && { roster: { ...roster, voters, since, wanted: [...roster.wanted, "weur"] }, recent: [] };
    const page = {
      stream: "s",
      step: 0,
      from: null,
      mode: "snapshot",
      schema: SHARD_MIGRATIONS.length,
      changes: [],
      end,
    };
    const news = { term, leader: "home", point: undone, committed: point, held: null, settled: null, dueAtMs: null };
    await tell(t, address, "weur", { kind: "patch", ...news, page });
    expect(t.rows(`${S1}~weur`, "tables")).toBeGreaterThan(0);
    await t.sleep(65_000);
    expect([t.rows(`${S1}~weur`, "tables"), await t.db.get("a")]).toEqual([0, 1]);
    expect([OC, SAM].map((member) => t.rows(member, "versions") > 0)).toEqual([true, true]);
  });
}

grouped("the idle check allows a group that never had a leader its votes, and nothing more", async (t) => {
  const name = `${DATABASE}/c2-1`;
  const group = { role: "coordinator", name, region: "enam", members: MEMBERS, founders: MEMBERS };
  const [home, member] = [t.object(name), `${name}~oc`];
  t.network.fail({ from: member, kind: "ballot" });
  expect(await tell(t, group, "oc", { kind: "stand", term: 0, absent: [] })).toMatchObject({ term: 1, leader: null });
  await t.sleep(5000);
  expect([home.disk.hasBeenWritten, t.object(member).disk.hasBeenWritten]).toEqual([false, true]);
  assertGroupsAgree(t.world);

  t.object(member).disk.query("CREATE TABLE left_over (a, b)");
  expect(() => assertGroupsAgree(t.world)).toThrow(/has more than its home/);
});
