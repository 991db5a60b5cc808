/** What each protocol does on real objects when the coordinator is gone for good. */
import { env } from "cloudflare:workers";
import { describe, it } from "vitest";
import { open } from "../../../src/worker.ts";
import { contents, pause } from "../../support/collect.ts";
import { lose } from "../../support/workerd/faults.ts";
import { countRows, eventually, newName, stubOf } from "../../support/workerd/setup.ts";

const WRITES = ["a", "z"].map((key) => ({ op: "add", key, amount: 1 }));

/** Lets a commit get as far as the answers to `kind`, and then cuts the coordinator off. */
async function strand(protocol, kind, expect) {
  const name = newName();
  const [shards, coordinator] = [[`${name}/s1`, `${name}/s2`], `${name}/c1`];
  const db = open(env, name, { timeoutMs: 3000 });
  await db.configure({ splits: ["m"], protocol });
  const answers = lose({ to: shards, kind, reply: true });
  const caller = { isGone: false };
  const getByName = (id) => {
    if (caller.isGone) throw Object.assign(new Error("gone"), { overloaded: true });
    return env.TIDEMARK_COORDINATOR.getByName(id);
  };
  open({ ...env, TIDEMARK_COORDINATOR: { getByName } }, name, { timeoutMs: 1000 })
    .commit({ writes: WRITES })
    .catch(() => {});
  await eventually(() => expect(answers.hits.size).toBe(2));

  caller.isGone = true;
  lose({ to: [coordinator] });
  await stubOf(coordinator).cutOff();
  answers.lift();
  const votes = () => Promise.all(shards.map((shard) => countRows(shard, "votes")));
  return { db, votes };
}

describe.concurrent("with the coordinator cut off", () => {
  it("after the votes, 2PC's keys stay blocked", async ({ expect }) => {
    const { db, votes } = await strand("2pc", "prepare", expect);
    await pause(8000);
    await expect(db.get("z")).rejects.toMatchObject({ code: "unavailable" });
    expect(await votes()).toEqual([1, 1]);
  });

  it.for([
    ["the votes", "prepare", {}],
    ["PreCommit", "accept", { a: 1, z: 1 }],
  ])("after %s, 3PC's are freed", async ([, kind, expected], { expect }) => {
    const { db, votes } = await strand("3pc", kind, expect);
    await eventually(async () => expect(await votes()).toEqual([0, 0]));
    expect(await contents(db)).toEqual(expected);
    expect((await db.status()).recoveries.decided_by_quorum).toBeGreaterThan(0);
  });
});
