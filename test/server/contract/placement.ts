import { expect, it } from "vitest";
import { collect, contents } from "../../support/collect.ts";

export function placement(newDatabase) {
  it("splits, moves and merges, and a watch follows", async () => {
    const db = await newDatabase({ a: 1, x: 1, z: 1 });
    const watch = db.watch({ start: "w" });
    const starts = async (change) => (await change).shards.map(({ start }) => start);
    const before = await starts(db.describe());

    expect(await starts(db.split("y"))).toEqual([...before, "y"]);
    const first = await db.commit({
      writes: [
        { op: "delete", key: "x" },
        { op: "put", key: "z", value: new Uint8Array([7]) },
      ],
    });
    expect((await db.move("z", "oc")).shards.at(-1)).toMatchObject({ start: "y", end: null, region: "oc" });
    const second = await db.put("y", 2, { ttlMs: 200 });
    expect(await starts(db.merge("y"))).toEqual(before);

    const expiresAt = second.version + 200_000;
    for (const [version, ...changes] of [
      [first.version, { key: "x", deleted: true }, { key: "z", value: new Uint8Array([7]) }],
      [second.version, { key: "y", value: 2, expiresAt }],
      [expiresAt, { key: "y", deleted: true }],
    ]) {
      expect((await watch.next()).value).toEqual({ version, changes });
    }
    expect(await contents(db)).toEqual({ a: 1, z: new Uint8Array([7]) });
  });

  it("lists a database until it is deleted, and then starts it afresh", async () => {
    const db = await newDatabase({ a: 1, z: 1 });
    const { name } = await db.describe();
    expect(await collect(db.databases())).toContain(name);
    await db.drop();
    expect(await collect(db.databases())).not.toContain(name);
    expect(await contents(db)).toEqual({});
  });

  it.each([
    [
      "a jurisdiction, which local workerd lacks",
      (db) => db.configure({ jurisdiction: "eu" }),
      /local workerd has no jurisdictions/,
    ],
    ["an empty boundary", (db) => db.split(""), /key: a key cannot be empty/],
    ["an unknown region", (db) => db.move("a", "mars"), /region/],
    ["a tiny window", (db) => db.configure({ balancing: { windowMs: 1 } }), /balancing.windowMs/],
    ["a watch of nothing", (db) => db.watch({ start: "b", end: "a" }).next(), /range is empty/],
    ["a watch of a key and a range", (db) => db.watch({ key: "a", prefix: "a" }).next(), /cannot go with/],
  ])("refuses %s", async (_, request, message) => {
    const db = await newDatabase({ a: 1 });
    await expect(request(db)).rejects.toMatchObject({
      code: "invalid_request",
      message: expect.stringMatching(message),
    });
    expect(await db.get("a")).toBe(1);
  });
}
