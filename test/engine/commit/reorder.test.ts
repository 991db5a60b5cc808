import * as fc from "fast-check";
import { expect, it } from "vitest";
import { batchRoom, reorder } from "../../../src/engine/commit/reorder.ts";
import { HotKeys } from "../../../src/engine/shard/locking/hot-keys.ts";

const commit = (reads, writes) => ({
  reads,
  writes,
  locks: [
    ...[...reads].map((key) => ({ key, exclusive: false })),
    ...[...writes].map((key) => ({ key, exclusive: true })),
  ],
});

const breaks = (writer, reader) => writer !== reader && [...reader.reads].some((key) => writer.writes.includes(key));

/** Those whose checks hold when they run in this order. */
function survivors(order) {
  const passed = [];
  for (const member of order) if (!passed.some((earlier) => breaks(earlier, member))) passed.push(member);
  return passed;
}

function canAllPass(members) {
  const first = members.find((writer) => !members.some((reader) => breaks(writer, reader)));
  return first === undefined ? members.length === 0 : canAllPass(members.filter((member) => member !== first));
}

it("runs a chain of readers before their writers", () => {
  const batch = [commit("", "a"), commit("a", "b"), commit("b", "c")];
  expect(reorder(batch).order).toEqual(batch.toReversed());
});

it("gives up the one commit that is in every cycle, old though it is", () => {
  const batch = [commit("abc", "x"), commit("x", "a"), commit("x", "b"), commit("x", "c")];
  expect(survivors(reorder(batch).order)).toEqual(batch.slice(1));
});

it("gives up nobody for a commit that is doomed anyway", () => {
  const batch = [commit("a", "a"), commit("a", "a")];
  expect(reorder(batch).order).toEqual(batch);
  expect(reorder(batch, (member) => member === batch[0]).order[0]).toBe(batch[1]);
});

it("sees conflicts with ranges", () => {
  const lister = { locks: [{ span: { start: "a", end: "c" }, exclusive: false }] };
  expect(reorder([commit("", "b"), lister]).order[0]).toBe(lister);
});

it("keeps every commit, never waits in a circle, and could spare no victim", () => {
  const keys = fc.subarray([..."abcdefg"], { maxLength: 3 });
  const batches = fc.array(fc.tuple(keys, keys), { maxLength: 12 });
  const property = fc.property(batches, (pairs) => {
    const batch = pairs.map(([reads, writes]) => commit(reads, writes));
    const { order, before } = reorder(batch);
    expect([order.length, new Set(order).size]).toEqual([batch.length, batch.length]);
    for (const [member, earlier] of before) {
      for (const other of earlier) expect(order.indexOf(other)).toBeLessThan(order.indexOf(member));
    }
    const passed = survivors(order);
    for (const victim of batch.filter((member) => !passed.includes(member))) {
      expect(canAllPass([...passed, victim])).toBe(false);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

it("bounds a batch by its commits and by their locks", () => {
  const admits = batchRoom({ reorderBatch: 3, reorderLocks: 5 });
  expect([3, 3, 1, 1, 0].map((locks) => admits(new Array(locks)))).toEqual([true, false, true, true, false]);
});

it("finds a hot key among many cold ones", () => {
  const hotKeys = new HotKeys();
  for (let n = 0; n < 100_000; n++) hotKeys.note(n % 50 === 0 ? "hot" : `cold${n}`);
  expect(hotKeys.hottest()[0].key).toBe("hot");
});
