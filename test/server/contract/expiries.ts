import { expect, it } from "vitest";
import { collect } from "../../support/collect.ts";

const HOUR_MS = 3_600_000;
const UNITS = { milliseconds: () => Date.now() + HOUR_MS, seconds: () => Math.floor(Date.now() / 1000) + 3600 };

/** Every call that takes a timestamp. */
const CALLS = {
  put: (db, expiresAt) => db.put("a", "new", { expiresAt }),
  commit: (db, expiresAt) => db.commit({ writes: [{ op: "put", key: "a", value: "new", expiresAt }] }),
  transaction: (db, expiresAt) => db.transaction((tx) => tx.put("a", "new", { expiresAt })),
  lock: (db, expiresAt) => db.lock("l", (held) => held.put("a", "new", { expiresAt })),
  version: (db, version) => db.commit({ checks: [{ key: "a", version }], writes: [] }),
  range: (db, unchangedSince) => db.commit({ checks: [{ range: {}, unchangedSince }], writes: [] }),
  snapshot: async (db, at) => db.snapshot({ at }).get("a"),
  history: (db, at) => db.history("a", { at }),
  watch: async (db, after) => db.watch({ after }).next(),
};

export function expiries(newDatabase) {
  it.each(Object.keys(UNITS))("refuses a time in %s in every call, and loses nothing", async (unit) => {
    const db = await newDatabase({ a: "old" });
    for (const call of Object.values(CALLS)) {
      await expect(call(db, UNITS[unit]())).rejects.toMatchObject({
        code: "invalid_request",
        message: expect.stringContaining(`looks like ${unit}`),
      });
    }
    await expect(db.put("a", "new", { expiresAt: new Date(UNITS.seconds()) })).rejects.toThrow(/made from seconds/);
    expect(await db.get("a")).toBe("old");
  });

  it("takes a small timestamp for one long past", async () => {
    const db = await newDatabase({ a: "old", b: "old" });
    await Promise.all([db.put("a", "new", { expiresAt: 0 }), db.put("b", "new", { expiresAt: 1 })]);
    expect([await db.getMany(["a", "b"]), await db.history("a", { at: 1 })]).toEqual([[undefined, undefined], []]);
  });

  it("shows a transaction the expiries of its own writes, so that a copy expires too", async () => {
    const db = await newDatabase();
    const fixed = 1000 * (Date.now() + HOUR_MS);
    await db.put("a", 1, { expiresAt: fixed, metadata: "m" });
    const listed = await db.transaction(async (tx) => {
      tx.put("c", 1, { ttlMs: HOUR_MS });
      const early = await tx.getEntry("c");
      tx.add("a", 1);
      tx.put("b", 1, { expiresAt: fixed });
      tx.add("c", 1);
      tx.put("d", 1);
      const entries = await tx.getEntries(["a", "b", "c", "d"]);
      expect([await collect(tx.list()), early.expiresAt]).toEqual([entries, entries[2].expiresAt]);
      for (const { key, value, expiresAt } of entries) tx.put(`copy/${key}`, value, { expiresAt });
      return entries;
    });
    const { version } = await db.getEntry("c");
    expect(listed[0]).toEqual({ key: "a", value: 2, version: null, expiresAt: fixed, metadata: "m" });
    const copies = (await collect(db.list({ prefix: "copy/" }))).map(({ expiresAt }) => expiresAt);
    expect(copies).toEqual([fixed, fixed, listed[2].expiresAt, undefined]);
    expect(copies[2]).toBeGreaterThan(fixed - 5000);
    expect(copies[2]).toBeLessThan(version + 1000 * HOUR_MS + 5000);
  });
}
