import { expect, it } from "vitest";
import { collect, contents, keysOf, pause, times } from "../../support/collect.ts";

export function reads(newDatabase) {
  it("lists a range within its prefix, in either direction", async () => {
    const db = await newDatabase({ a: 1, a1: 1, b: 1, b1: 1, b2: 1, d: 1 });
    expect(await keysOf(db.list({ start: "a1", end: "b2" }))).toEqual(["a1", "b", "b1"]);
    expect(await keysOf(db.list({ start: "a1", end: "d", reverse: true }))).toEqual(["b2", "b1", "b", "a1"]);
    expect(await keysOf(db.list({ prefix: "b", start: "a", end: "z" }))).toEqual(["b", "b1", "b2"]);
    expect(await keysOf(db.list({ prefix: "b", start: "b1" }))).toEqual(["b1", "b2"]);
    expect(await keysOf(db.list({ reverse: true, limit: 2 }))).toEqual(["d", "b2"]);
    expect(await keysOf(db.list({ start: "d", end: "a" }))).toEqual([]);
    expect(await keysOf(db.list({ limit: 0 }))).toEqual([]);
  });

  it("keeps one snapshot through all the pages of a list", async () => {
    const db = await newDatabase({ a: 1, b: 2, c: 3, d: 4 });
    const list = db.list({ pageSize: 1 });
    await list.next();
    await db.commit({
      writes: [
        { op: "delete", key: "b" },
        { op: "put", key: "c", value: 30 },
        { op: "put", key: "cc", value: 0 },
      ],
    });
    expect((await collect(list)).map(({ value }) => value)).toEqual([2, 3, 4]);
  });

  it("reads the past by version and by date", async () => {
    const db = await newDatabase({ a: 1, d: 1 });
    const between = new Date();
    const { version } = await db.commit({
      writes: [
        { op: "delete", key: "a" },
        { op: "add", key: "d", amount: 1 },
      ],
    });
    expect(await contents(db.snapshot({ at: between }))).toEqual({ a: 1, d: 1 });
    expect(await contents(db.snapshot({ at: version - 1 }))).toEqual({ a: 1, d: 1 });
    expect(await contents(db.snapshot({ at: version }))).toEqual({ d: 2 });
    expect(await contents(db.snapshot({ at: new Date(Date.now() - 60_000) }))).toEqual({});
  });

  it("fixes a snapshot at its first read", async () => {
    const db = await newDatabase({ a: 1, d: 1 });
    const snapshot = db.snapshot();
    expect(await snapshot.get("a")).toBe(1);
    const { version } = await db.put("d", 2);
    expect(await snapshot.get("d")).toBe(1);
    expect(snapshot.at).toBeLessThan(version);
  });

  it("refuses a snapshot behind the retention or far in the future", async () => {
    const db = await newDatabase({ a: 1 });
    const at = (offsetMs) => db.snapshot({ at: new Date(Date.now() + offsetMs) }).get("a");
    await expect(at(-3_700_000)).rejects.toMatchObject({ code: "snapshot_too_old" });
    await expect(at(60_000)).rejects.toMatchObject({ code: "timestamp_in_future" });
    expect(await at(50)).toBe(1);
    await db.configure({ retentionMs: 7_200_000 });
    expect(await at(-3_700_000)).toBeUndefined();
  });

  it("treats an expiry as a delete at expiresAt", async () => {
    const db = await newDatabase();
    const { version } = await db.put("b", "lease", { ttlMs: 30 });
    const expiresAt = version + 30_000;
    await pause(40);

    expect(await db.get("b")).toBeUndefined();
    expect(await db.snapshot({ at: expiresAt - 1 }).getEntry("b")).toEqual({
      key: "b",
      value: "lease",
      version,
      expiresAt,
    });
    expect(await contents(db.snapshot({ at: expiresAt }))).toEqual({});
    const checked = (check) => db.commit({ checks: [check], writes: [{ op: "put", key: "d", value: 1 }] });
    await expect(checked({ key: "b", version })).rejects.toMatchObject({ code: "check_failed" });
    await expect(checked({ range: { end: "c" }, unchangedSince: expiresAt - 1 })).rejects.toMatchObject({ key: "b" });
    await checked({ range: { end: "c" }, unchangedSince: expiresAt });
    await checked({ key: "b", version: null });
  });

  it("shows every audit a balanced book while money moves", async () => {
    const accounts = ["a", "b", "c", "d"];
    const db = await newDatabase(Object.fromEntries(accounts.map((key) => [key, 100])));
    const transfers = times(8, async (client) => {
      for (let round = 0; round < 5; round++) {
        const [from, to] = [accounts[(client + round) % 4], accounts[(client + round + 1 + (client % 3)) % 4]];
        await db.commit({
          writes: [
            { op: "add", key: from, amount: -client },
            { op: "add", key: to, amount: client },
          ],
        });
      }
    });
    for (let audit = 0; audit < 15; audit++) {
      const balances = Object.values(await contents(db, { pageSize: 2 }));
      expect(balances.reduce((sum, balance) => sum + balance)).toBe(400);
    }
    await Promise.all(transfers);
  });
}
