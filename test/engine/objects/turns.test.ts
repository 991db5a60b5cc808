import { expect } from "vitest";
import { LIMITS } from "../../../src/api/limits.ts";
import { C1, outcomeOf } from "../../sim/script.ts";
import { times } from "../../support/collect.ts";
import { objectScript, own } from "./scripted.ts";

const increment = (tx) => own(tx, "o").add("n", 1, null);

objectScript("a prepare lets a call that is under way end, and the transaction runs again after it", async (t) => {
  let slow;
  const sum = await t.db.transaction(async (tx) => {
    const sum = await increment(tx);
    slow ??= t.slowly(30, "o", "add", "n", 10, null);
    return sum;
  });
  expect([await slow, sum]).toEqual([10, 11]);
});

objectScript("it does not wait for a long one, which fails if it uses storage during the vote", async (t) => {
  const [during, later] = [200, 2000].map((pauseMs) => outcomeOf(t.slowly(pauseMs, "o", "add", "n", 10, null)));
  const decision = t.network.hold({ to: "OWN/o", kind: "decide" });
  const sum = t.db.transaction(increment);
  expect((await during).message).toContain("interrupted");
  decision.release();
  expect([await sum, await later]).toEqual([1, 11]);
});

objectScript("a read of many objects finishes under a stream of writes, and none of those fails", async (t) => {
  const objects = times(8, (index) => `o${index}`);
  let isOver = false;
  const writers = objects.map(async (name) => {
    while (!isOver) await t.ordinary(name, "add", "n", 1, null);
  });
  const readAll = async (tx) => {
    for (const name of objects) await own(tx, name).get("n");
    return "done";
  };
  const [withoutLeases, withLeases] = [
    await outcomeOf(t.db.transaction(readAll, { lockAfter: Number.POSITIVE_INFINITY, maxAttempts: 5 })),
    await outcomeOf(t.db.transaction(readAll, { maxAttempts: 3 })),
  ];
  isOver = true;
  await Promise.all(writers);
  expect([withoutLeases.code, withoutLeases.key, withLeases]).toEqual(["check_failed", "OWN/o0", "done"]);
});

objectScript("ordinary calls get their turn amid a queue of transactions", async (t) => {
  let commits = 0;
  const all = times(20, () => t.db.transaction(increment, { locking: "pessimistic" }).then(() => commits++));
  await t.until(() => commits === 2);
  expect(await t.ordinary("o", "get", "n")).toBeLessThanOrEqual(4);
  await Promise.all(all);
  expect(await t.ordinary("o", "get", "n")).toBe(20);
});

objectScript("transactions that lease two objects in opposite orders both commit", async (t) => {
  const both = (names) => async (tx) => {
    for (const name of names)
      await own(tx, name)
        .add("n", 1, null)
        .then(() => t.sleep(20));
  };
  const startedAt = t.world.scheduler.now;
  await Promise.all(
    [
      ["o", "p"],
      ["p", "o"],
    ].map((names) => t.db.transaction(both(names), { locking: "pessimistic" })),
  );
  expect((t.world.scheduler.now - startedAt) / 1000).toBeLessThan(LIMITS.leaseMs);
  expect([await t.ordinary("o", "get", "n"), await t.ordinary("p", "get", "n")]).toEqual([2, 2]);
});

objectScript("an ordinary call ends a lease that its own transaction is waiting behind", async (t) => {
  const body = async (tx) => [await increment(tx), await t.ordinary("o", "get", "n")];
  expect(await t.db.transaction(body, { locking: "pessimistic", maxAttempts: 1 })).toEqual([1, null]);
});

objectScript("the calls that wait for a vote are bounded in number and in time", async (t) => {
  const traps = [t.network.fail({ to: "OWN/o", kind: "decide" }), t.network.fail({ from: "OWN/o", to: C1 })];
  await t.db.transaction(increment);
  const startedAt = t.world.scheduler.now;
  const waitedMs = async () => {
    expect((await outcomeOf(t.ordinary("o", "get", "n"))).message).toContain("busy");
    return Math.round((t.world.scheduler.now - startedAt) / 1e6) * 1000;
  };
  const waits = await Promise.all(times(LIMITS.objectWaitingCalls + 1, waitedMs));
  expect(waits).toEqual([...times(LIMITS.objectWaitingCalls, () => LIMITS.objectWaitMs), 0]);
  for (const trap of traps) trap.lift();
  expect(await t.ordinary("o", "get", "n")).toBe(1);
});

objectScript("a commit that only reads an object costs other transactions no rerun", async (t) => {
  const body = async (tx) => {
    await increment(tx);
    await t.db.transaction(async (other) => other.put("a", await own(other, "o").get("n")));
  };
  await t.db.transaction(body, { maxAttempts: 1 });
  expect([await t.db.get("a"), await t.ordinary("o", "get", "n")]).toEqual([null, 1]);
});

objectScript(
  "other transactions' drafts do not push out that of the lease's holder",
  async (t) => {
    const crowd = () => outcomeOf(t.db.transaction((tx) => increment(tx).then(() => Promise.reject(new Error("no")))));
    const body = (tx) => increment(tx).then(() => Promise.all(times(3, crowd)));
    await t.db.transaction(body, { locking: "pessimistic", maxAttempts: 1 });
    expect(await t.ordinary("o", "get", "n")).toBe(1);
  },
  { tuning: { objectDraftBytes: 1 } },
);

objectScript("a callback that keeps writing to its own object directly is told so, after a few runs", async (t) => {
  const body = (tx) => increment(tx).then(() => t.ordinary("o", "add", "direct", 1, null));
  expect(await outcomeOf(t.db.transaction(body))).toMatchObject({
    code: "check_failed",
    key: "OWN/o",
    message: expect.stringContaining("without tx.object"),
  });
  expect([await t.ordinary("o", "get", "n"), await t.ordinary("o", "get", "direct")]).toEqual([null, 4]);
});
