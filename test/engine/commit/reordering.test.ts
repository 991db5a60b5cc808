import { expect, it } from "vitest";
import { measureAborts } from "../../../bench/simulated/aborts.ts";
import { outcomeOf, put, script } from "../../sim/script.ts";

for (const [where, other] of [
  ["on one shard", "b"],
  ["across shards", "z"],
]) {
  script(`${where}, a batch's readers go before its writers, and a cycle costs one commit`, async ({ world }) => {
    const { db } = world.open("worker");
    await db.describe();
    const commit = (read, written) =>
      outcomeOf(
        db.commit({ checks: [{ key: read, version: null }], writes: [put(written, 1), put(other + written, 1)] }),
      );
    const failures = async (...commits) => (await Promise.all(commits)).filter(({ code }) => code).length;

    expect(await failures(...[..."987654321"].map((n) => commit(`a${n - 1}`, `a${n}`)))).toBe(0);
    expect(await failures(commit("c1", "c2"), commit("c2", "c3"), commit("c3", "c4"), commit("c4", "c1"))).toBe(1);
  });
}

it.each([1, 8])("reordering lowers the aborts of a skewed workload on %i shards", async (shards) => {
  const measure = (isReordering) => measureAborts({ shards, isInWaves: true, isReordering, rounds: 20 });
  const [on, off] = [await measure(true), await measure(false)];
  expect(on).toBeLessThan(off);
});
