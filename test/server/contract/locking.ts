import { expect, it } from "vitest";
import { collect, contents, times } from "../../support/collect.ts";

export function locking(newDatabase) {
  it.each(["2pc", "3pc"])("keeps the books under %s when transactions lock accounts in any order", async (protocol) => {
    const db = await newDatabase({ a: 100, b: 100, c: 100 });
    const transfer = (from, to) =>
      db.transaction(
        async (tx) => {
          tx.put(from, (await tx.get(from)) - 1);
          tx.put(to, (await tx.get(to, { forUpdate: true })) + 1);
        },
        { locking: "pessimistic", protocol },
      );
    await Promise.all(times(12, (n) => transfer(...["ab", "bc", "ca", "ba"][n % 4])));
    expect(await contents(db)).toEqual({ a: 103, b: 97, c: 100 });
  });

  it("holds off an insert into a range that a transaction has listed", async () => {
    const db = await newDatabase({ a: 1, c: 1, d: 1 });
    let inserted;
    await db.transaction(
      async (tx) => {
        const entries = await collect(tx.list({ pageSize: 2 }));
        inserted = db.put("b", 1);
        await expect.poll(async () => (await db.status()).unfinished.map(({ phase }) => phase)).toContain("waiting");
        tx.put("count", entries.length);
      },
      { locking: "pessimistic", maxAttempts: 1 },
    );
    await inserted;
    expect(await contents(db)).toEqual({ a: 1, b: 1, c: 1, count: 3, d: 1 });
  });

  it("refuses a mode or a protocol that does not exist, before it runs anything", async () => {
    const db = await newDatabase();
    for (const options of [{ locking: "none" }, { protocol: "4pc" }, { lockAfter: 0 }]) {
      await expect(db.transaction(() => expect.unreachable(), options)).rejects.toMatchObject({
        code: "invalid_request",
        message: expect.stringContaining(Object.keys(options)[0]),
      });
    }
  });
}
