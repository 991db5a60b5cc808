/** Each row of the recovery table in docs/protocol.md, and what bounds a coordinator's queues. */
import { describe, expect } from "vitest";
import { add, C1, outcomeOf, put, S1, S2, script, TRANSFER } from "../../sim/script.ts";
import { contents, times } from "../../support/collect.ts";

describe("recovery", () => {
  script("a vote that is missing at the deadline aborts the commit", async ({ db, network, rows }) => {
    await db.put("a", 100);
    const trap = network.hold({ to: S2, kind: "prepare" });
    const error = await outcomeOf(db.commit({ writes: TRANSFER }));
    expect(error).toMatchObject({ code: "unavailable", message: expect.stringMatching(/could not commit/) });
    expect(rows(S1, "votes")).toBe(0);

    trap.release();
    expect(await contents(db)).toEqual({ a: 100 });
  });

  script("a shard that voted no holds nothing, and a repeated prepare does not revive it", async (t) => {
    const trap = t.network.hold({ to: S1, kind: "prepare" });
    const refused = outcomeOf(t.db.commit({ writes: TRANSFER }));
    await t.until(() => trap.caught.length > 0);
    trap.release();
    expect(await refused).toMatchObject({ code: "out_of_bounds" });

    await t.db.put("a", 100);
    trap.release();
    await t.sleep(10);
    expect([t.rows(S1, "votes"), t.rows(S2, "votes")]).toEqual([0, 0]);
    expect(await contents(t.db)).toEqual({ a: 100 });
  });

  script("a shard that voted yes keeps its locks and asks, less and less often, for as long as it takes", async (t) => {
    await t.db.put("a", 100);
    const decisions = t.network.fail({ kind: "decide" });
    const inquiries = t.network.hold({ from: S2, kind: "inquire" });
    await t.db.commit({ writes: TRANSFER });
    await t.sleep(3_600_000);
    expect(t.rows(S2, "votes")).toBe(1);
    expect(inquiries.caught.length).toBeGreaterThan(100);
    expect(inquiries.caught.length).toBeLessThan(130);
    expect(await outcomeOf(t.db.get("z"))).toMatchObject({ code: "unavailable" });

    inquiries.lift();
    await t.until(() => t.rows(S2, "votes") === 0);
    expect(await contents(t.db)).toEqual({ a: 70, z: 30 });
    decisions.lift();
  });

  script("a restarted coordinator resends its decision until every shard has it, then forgets it", async (t) => {
    await t.db.put("a", 100);
    t.network.fail({ kind: "inquire" });
    const decisions = t.network.fail({ to: S2, kind: "decide" });
    await t.db.commit({ writes: TRANSFER });
    t.object(C1).crash();
    await t.sleep(60_000);
    expect([t.rows(C1, "decisions"), t.rows(S2, "votes")]).toEqual([1, 1]);

    decisions.lift();
    await t.until(() => t.rows(C1, "decisions") === 0);
    expect(await contents(t.db)).toEqual({ a: 70, z: 30 });
  });

  script("a replaced coordinator cannot commit what its successor has called aborted", async (t) => {
    await t.db.put("a", 100);
    const votes = t.network.hold({ to: S2, kind: "prepare", reply: true, times: 1 });
    const resends = t.network.hold({ kind: "run" });
    const committed = t.db.commit({ writes: TRANSFER });
    await t.until(() => resends.caught.length === 1);
    resends.caught[0]();
    await t.until(() => votes.caught.length === 1);
    t.object(C1).replace(60_000);
    await t.until(() => t.rows(S1, "votes") + t.rows(S2, "votes") === 0);

    votes.release();
    await t.until(() => t.count("fenced") === 1);
    expect(await contents(t.db)).toEqual({ a: 100 });
    resends.release();
    expect(await committed).toMatchObject({ results: [70, 30] });
  });

  script("a replaced coordinator cannot call aborted what its successor has committed", async (t) => {
    await t.db.commit({ writes: [put("a", 100), put("z", 0)] });
    await t.sleep(5000);
    t.object(C1).replace(60_000);
    const decisions = t.network.fail({ to: S2, kind: "decide" });
    await t.db.commit({ writes: TRANSFER });
    t.world.faults.staleRouting = 1;
    await t.until(() => t.rows(S2, "votes") === 0);
    expect(t.count("fenced")).toBe(1);
    expect(await contents(t.db)).toEqual({ a: 70, z: 30 });
    decisions.lift();
  });

  script("a replaced shard cannot acknowledge a decision on its successor's vote", async (t) => {
    await t.db.put("a", 100);
    await t.sleep(10);
    t.object(S2).replace(60_000);
    const decisions = t.network.hold({ to: S2, kind: "decide" });
    await t.db.commit({ writes: TRANSFER });
    t.world.faults.staleRouting = 1;
    decisions.release();
    await t.until(() => t.rows(C1, "decisions") === 0);
    expect(t.count("fenced")).toBe(1);
    expect(await contents(t.db)).toEqual({ a: 70, z: 30 });
  });
});

describe("calls", () => {
  script("a commit on one shard is one call and one durable write", async ({ db, count }) => {
    const before = [count("call"), count("write")];
    await db.commit({ writes: [add("a", 1), add("b", 1)] });
    expect([count("call") - before[0], count("write") - before[1]]).toEqual([1, 1]);
  });

  script("commits that are made together share their calls", async ({ world, count }) => {
    const { db } = world.open("worker");
    await db.describe();
    const before = count("call");
    await Promise.all(times(100, (n) => db.commit({ writes: [add(`a${n}`, 1), add(`z${n}`, 1)] })));
    expect(count("call") - before).toBe(5);
  });

  script("a message that waits for a lock does not hold up its batch", async ({ world, db, network }) => {
    const stalled = [network.hold({ kind: "decide" }), network.hold({ kind: "inquire" })];
    await db.commit({ writes: [add("a", 1), add("z", 1)] });
    const batched = world.open("worker").db;
    const blocked = batched.add("a", 1);
    const startedAt = world.scheduler.now;
    await Promise.all([batched.add("b", 1), batched.get("c")]);
    expect(world.scheduler.now - startedAt).toBeLessThan(100_000);

    for (const trap of stalled) trap.release();
    expect(await blocked).toBe(2);
  });

  script("transfers among a few accounts queue for their locks, and do not spin", async ({ db, count }) => {
    const keys = ["a", "b", "y", "z"];
    await Promise.all(
      times(48, (n) => db.commit({ writes: [add(keys[n % 2], -1), add(keys[2 + ((n >> 1) % 2)], 1)] })),
    );
    expect(await contents(db)).toEqual({ a: -24, b: -24, y: 24, z: 24 });
    expect(count("answer:prepare conflict")).toBeLessThan(48 * 12);
  });

  script("prepares of commits that are already refused are not sent to a slow shard", async (t) => {
    const slow = t.network.hold({ to: S2, kind: "prepare", times: 1 });
    const doomed = { checks: [{ key: "a", exists: true }], writes: [put("a", 1), put("z", 1)] };
    for (let round = 0; round < 20; round++) await outcomeOf(t.db.commit(doomed));
    const later = t.network.hold({ to: S2, kind: "prepare" });
    slow.release();
    await t.sleep(100);
    expect([later.caught.length, t.rows(S2, "votes")]).toEqual([0, 0]);
  });

  script(
    "a full coordinator says overloaded, and nothing of that commit ever applies",
    async ({ db, network, clientAt, sleep }) => {
      const slow = network.hold({ to: S2, kind: "prepare" });
      const first = db.commit({ writes: [add("a", 1), add("z", 1)] });
      await sleep(50);
      const copies = network.hold({ from: "second", kind: "run" });
      const second = outcomeOf(
        clientAt("second", 0, { timeoutMs: 500 }).commit({ writes: [add("b", 1), add("y", 1)] }),
      );
      await sleep(50);
      copies.release();
      expect(await second).toMatchObject({ code: "overloaded", retryable: true });

      slow.release();
      await first;
      copies.release();
      await sleep(100);
      expect(await contents(db)).toEqual({ a: 1, z: 1 });
    },
    { tuning: { coordinatorQueue: 1 } },
  );
});
