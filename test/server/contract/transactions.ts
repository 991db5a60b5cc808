import { expect, it } from "vitest";
import { contents, keysOf, times } from "../../support/collect.ts";

export function transactions(newDatabase) {
  it("sees its own writes in gets and lists, and commits what it saw", async () => {
    const db = await newDatabase({ a: 1, b: 2, b1: 3, c: 4, d: 5 });
    const expected = { a: 11, a1: "new", b1: 7, d: new Uint8Array([9]), e: 2 };
    await db.transaction(async (tx) => {
      tx.add("a", 10);
      tx.put("a1", "new");
      tx.put("b0", "gone");
      tx.deleteRange({ prefix: "b" });
      tx.add("b1", 7);
      tx.delete("c");
      tx.put("d", new Uint8Array([9]));
      tx.add("e", 2);
      expect(await tx.getMany(["a", "b", "b0", "b1", "c"])).toEqual([11, undefined, undefined, 7, undefined]);
      expect(await contents(tx, { pageSize: 2 })).toEqual(expected);
      expect(await keysOf(tx.list({ reverse: true, pageSize: 1 }))).toEqual(["e", "d", "b1", "a1", "a"]);
      expect(await keysOf(tx.list({ start: "a1", limit: 2 }))).toEqual(["a1", "b1"]);
    });
    expect(await contents(db)).toEqual(expected);
  });

  it("writes a value as it was when it was put", async () => {
    const db = await newDatabase();
    await db.transaction(async (tx) => {
      const list = [1];
      tx.put("a", list);
      list.push(2);
      (await tx.get("a")).push(3);
    });
    expect(await db.get("a")).toEqual([1]);
  });

  it("writes nothing if the callback is empty, only reads, or throws", async () => {
    const db = await newDatabase({ a: 1 });
    const before = await db.getEntry("a");
    const failure = new Error("insufficient funds");
    expect(await db.transaction(() => "empty")).toBe("empty");
    expect(await db.transaction((tx) => tx.get("a"))).toBe(1);
    const throwing = db.transaction((tx) => {
      tx.put("a", 2);
      throw failure;
    });
    await expect(throwing).rejects.toBe(failure);
    expect(await db.getEntry("a")).toEqual(before);
  });

  it("runs again when what it read has changed, and names the key if it gives up", async () => {
    const db = await newDatabase({ a: 1 });
    let runs = 0;
    const copyWhileDisturbed = (disturbances) => async (tx) => {
      const value = await tx.get("a");
      if (++runs <= disturbances) await db.add("a", 1);
      tx.put("d", value);
    };
    await db.transaction(copyWhileDisturbed(2));
    expect([runs, await db.get("d")]).toEqual([3, 3]);

    const hopeless = db.transaction(copyWhileDisturbed(99), { maxAttempts: 2 });
    await expect(hopeless).rejects.toMatchObject({ code: "check_failed", key: "a" });
    expect(runs).toBe(5);
  });

  it("checks only as much of a list as it looked at", async () => {
    const longest = "b".repeat(1024);
    const db = await newDatabase({ [longest]: 1, d: 1 });
    const takeFirstWhile = (key) =>
      db.transaction(
        async (tx) => {
          for await (const entry of tx.list()) {
            await db.put(key, 1);
            return tx.put("z", entry.key);
          }
        },
        { maxAttempts: 1 },
      );
    await takeFirstWhile("c");
    await expect(takeFirstWhile("a")).rejects.toMatchObject({ code: "check_failed", key: "a" });
  });

  it("stops when its signal is aborted, and takes no write afterwards", async () => {
    const db = await newDatabase();
    const controller = new AbortController();
    const reason = new Error("the user left");
    let leaked;
    const aborted = db.transaction(
      (tx) => {
        leaked = tx;
        tx.put("a", 1);
        controller.abort(reason);
        return new Promise(() => {});
      },
      { signal: controller.signal },
    );
    await expect(aborted).rejects.toBe(reason);
    expect(() => leaked.put("a", 2)).toThrow(/the transaction is over/);
    expect(await db.get("a")).toBeUndefined();
  });

  it("loses no update among clients that read, change and write the same keys", async () => {
    const db = await newDatabase({ a: 0, d: 0 });
    const increment = async (tx) => {
      const [a, d] = await Promise.all([tx.get("a"), tx.get("d")]);
      tx.put("a", a + 1);
      tx.put("d", d + 1);
      return [a, d];
    };
    const seen = await Promise.all(times(12, () => db.transaction(increment)));
    expect(seen.sort(([x], [y]) => x - y)).toEqual(times(12, (n) => [n, n]));
    expect(await contents(db)).toEqual({ a: 12, d: 12 });
  });
}
