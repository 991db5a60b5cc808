import { expect, it } from "vitest";
import { contents, keysOf, times } from "../../support/collect.ts";

const transfer = (amount) => [
  { op: "add", key: "a", amount: -amount, min: 0 },
  { op: "add", key: "d", amount },
];

export function commits(newDatabase) {
  it("moves money at one version, and gives the new balances", async () => {
    const db = await newDatabase({ a: 100 });
    const { version, results } = await db.commit({ writes: [{ op: "put", key: "c", value: "log" }, ...transfer(30)] });
    expect(results).toEqual([null, 70, 30]);
    expect((await db.getEntries(["a", "c", "d"])).map((entry) => entry.version)).toEqual([version, version, version]);
  });

  it("applies writes in order", async () => {
    const db = await newDatabase({ a: 1, b: 1, c: 1, d: 1 });
    const { results } = await db.commit({
      writes: [
        { op: "put", key: "bb", value: 5 },
        { op: "add", key: "bb", amount: 2 },
        { op: "deleteRange", range: { start: "a1", end: "d" } },
        { op: "add", key: "c", amount: 3 },
        { op: "delete", key: "d" },
        { op: "put", key: "e", value: 1 },
        { op: "delete", key: "e" },
      ],
    });
    expect(results).toEqual([null, 7, null, 3, null, null, null]);
    expect(await contents(db)).toEqual({ a: 1, c: 3 });
  });

  it("writes nothing when any check or add fails, and names the key", async () => {
    const initial = { a: 10, b: "ten", c: 1.5, d: Number.MAX_SAFE_INTEGER };
    const db = await newDatabase(initial);
    const { version } = await db.getEntry("c");
    const put = { op: "put", key: "a0", value: 1 };
    const failures = [
      [{ checks: [{ key: "c", version: version + 1 }], writes: [put] }, "check_failed", "c"],
      [{ checks: [{ key: "c", version: null }], writes: [put] }, "check_failed", "c"],
      [{ checks: [{ key: "e", exists: true }], writes: [put] }, "check_failed", "e"],
      [{ checks: [{ range: { prefix: "d" }, unchangedSince: version - 1 }], writes: [put] }, "check_failed", "d"],
      [{ checks: [{ range: { prefix: "d" }, unchangedSince: 1 }], writes: [put] }, "snapshot_too_old", undefined],
      [{ checks: [{ range: {}, unchangedSince: 2 * version }], writes: [put] }, "timestamp_in_future", undefined],
      [{ writes: [{ op: "put", key: "e", value: 1 }, transfer(11)[0]] }, "out_of_bounds", "a"],
      [{ writes: [put, { op: "add", key: "e", amount: 3, max: 2 }] }, "out_of_bounds", "e"],
      [{ writes: [put, { op: "add", key: "d", amount: 1 }] }, "out_of_bounds", "d"],
      [{ writes: [put, { op: "add", key: "b", amount: 1 }] }, "not_an_integer", "b"],
      [{ writes: [put, { op: "add", key: "c", amount: 1 }] }, "not_an_integer", "c"],
      [{ checks: [{ key: "d", version: null }], writes: [transfer(11)[0]] }, "check_failed", "d"],
    ];
    for (const [commit, code, key] of failures) {
      await expect(db.commit(commit), JSON.stringify(commit)).rejects.toMatchObject({ code, key });
    }
    expect(await contents(db)).toEqual(initial);
  });

  it("fails a range check for a delete, but not for a change outside or a delete of nothing", async () => {
    const db = await newDatabase({ b: 1, c: 1 });
    const { version } = await db.getEntry("b");
    const check = () =>
      db.commit({ checks: [{ range: { start: "b", end: "d" }, unchangedSince: version }], writes: [] });
    await db.put("d", 1);
    await db.delete("bb");
    await check();
    await db.delete("c");
    await expect(check()).rejects.toMatchObject({ code: "check_failed", key: "c" });
  });

  it("gives a repeated id its first outcome, a refusal too", async () => {
    const db = await newDatabase({ a: 50 });
    const first = await db.commit({ id: "one", writes: transfer(30) });
    expect(await db.commit({ id: "one", writes: transfer(30) })).toEqual(first);
    await expect(db.commit({ id: "one", writes: transfer(5) })).rejects.toMatchObject({ code: "id_reused" });

    await expect(db.commit({ id: "two", writes: transfer(30) })).rejects.toMatchObject({ code: "out_of_bounds" });
    await db.put("a", 1000);
    await expect(db.commit({ id: "two", writes: transfer(30) })).rejects.toMatchObject({ code: "out_of_bounds" });
    expect(await contents(db)).toEqual({ a: 1000, d: 30 });
  });

  it("applies copies of one commit that race each other once", async () => {
    const db = await newDatabase({ a: 50 });
    const answers = await Promise.all(times(10, () => db.commit({ id: "raced", writes: transfer(30) })));
    expect(new Set(answers.map(({ version }) => version)).size).toBe(1);
    expect(await contents(db)).toEqual({ a: 20, d: 30 });
  });

  it("never overdraws, nor fails for meeting a lock", async () => {
    const db = await newDatabase({ a: 25 });
    const outcomes = await Promise.allSettled(times(40, () => db.commit({ writes: transfer(1) })));
    const codes = outcomes.map(({ reason }) => reason?.code ?? "ok").sort();
    expect(codes).toEqual([...times(25, () => "ok"), ...times(15, () => "out_of_bounds")]);
    expect(await contents(db)).toEqual({ a: 0, d: 25 });
  });

  it("keeps a counter's expiry through an add, and drops it with a put", async () => {
    const db = await newDatabase();
    const { version } = await db.put("d", 1, { ttlMs: 60_000 });
    await db.commit({ writes: [{ op: "add", key: "a", amount: 1 }, transfer(1)[1]] });
    expect(await db.getEntry("d")).toMatchObject({ value: 2, expiresAt: version + 60_000_000 });
    await db.put("d", 5);
    expect(await db.getEntry("d")).not.toHaveProperty("expiresAt");
  });

  it("removes 10,000 keys with deleteRange, and none if there are more", async () => {
    const db = await newDatabase({ e: 1 });
    for (let batch = 0; batch < 10; batch++) {
      await db.commit({
        writes: times(1000, (n) => ({ op: "put", key: `${"abcd"[batch % 4]}${batch}/${n}`, value: 1 })),
      });
    }
    await expect(db.deleteRange({})).rejects.toMatchObject({
      code: "too_large",
      message: expect.stringMatching(/10001/),
    });
    await db.deleteRange({ end: "e" });
    expect(await keysOf(db.list())).toEqual(["e"]);
  });
}
