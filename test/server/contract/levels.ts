import { expect, it } from "vitest";
import { contents, times } from "../../support/collect.ts";

const LEVELS = [
  { consistency: "strong" },
  { consistency: "sequential" },
  { consistency: "bounded", maxStalenessMs: 60_000 },
  { consistency: "session" },
  { consistency: "eventual" },
];

export function levels(newDatabase) {
  it.each(LEVELS)("serves $consistency from the leaders when there are no replicas", async (level) => {
    const db = await newDatabase({ a: 1, c: 2, d: 3 });
    expect(await contents(db, { ...level, pageSize: 2 })).toEqual({ a: 1, c: 2, d: 3 });
  });

  it("serves every level below strong from the replica objects", async () => {
    const db = await newDatabase({ a: 1, d: 2 }, { replicas: ["oc"] });
    for (const level of LEVELS) {
      const read = async () => {
        let servedBy;
        const values = await db.getMany(["a", "d"], { ...level, onSource: (source) => ({ servedBy } = source) });
        return [values, servedBy.every((name) => name.endsWith("@oc"))];
      };
      await expect.poll(read, { timeout: 20_000 }).toEqual([[1, 2], level.consistency !== "strong"]);
    }
  });

  it("lets one holder of a named lock work at a time", async () => {
    const db = await newDatabase({}, { replicas: ["weur"] });
    const increment = async (held) => held.put("d", ((await held.get("d")) ?? 0) + 1);
    await Promise.all(
      times(4, (n) => db.lock("a/name", increment, { propagation: n % 2 ? "release" : "lazy-release" })),
    );
    expect(await db.get("d")).toBe(4);
  });

  it.each([
    ["bounded with no bound", (db) => db.get("a", { consistency: "bounded" }), /maxStalenessMs/],
    ["an unknown level", (db) => db.get("a", { consistency: "fast" }), /consistency/],
    ["a lock with no name", (db) => db.lock("", () => {}), /name/],
    ["a lease that is too short", (db) => db.lock("x", () => {}, { ttlMs: 1 }), /ttlMs/],
  ])("refuses %s", async (_, request, message) => {
    await expect(request(await newDatabase())).rejects.toMatchObject({
      code: "invalid_request",
      message: expect.stringMatching(message),
    });
  });
}
