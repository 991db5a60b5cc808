import { expect, it } from "vitest";
import { TidemarkError } from "../../../src/index.ts";
import { keysOf, times } from "../../support/collect.ts";

const MiB = 1024 * 1024;
const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth));

export function data(newDatabase) {
  it("keeps metadata through an add, and takes a fixed expiry", async () => {
    const db = await newDatabase();
    const kept = { metadata: { unit: "¢" }, expiresAt: 7e15 };
    await db.transaction(async (tx) => {
      tx.put("a", 1, kept);
      tx.put("d", 1, { expiresAt: new Date(0) });
      expect((await tx.getEntry("a")).metadata).toEqual(kept.metadata);
    });
    await db.add("a", 1);
    expect(await db.getEntries(["a", "d"])).toMatchObject([{ value: 2, ...kept }, undefined]);
    await expect(db.put("a", 1, { ...kept, ttlMs: 1 })).rejects.toMatchObject({ code: "invalid_request" });
    await expect(db.put("a", 1, { metadata: "x".repeat(1023) })).rejects.toMatchObject({ code: "too_large" });
  });

  it("gives each value back as it went in", async () => {
    const db = await newDatabase();
    const values = [null, false, 0, -1.5, 1e300, Number.MAX_SAFE_INTEGER, "", "\ufeff\0é😀\ud800", [], nested(64)];
    values.push(JSON.parse('{"__proto__": {"base64": "AA=="}}'), new Uint8Array([0, 255, 128]), new Uint8Array());
    const keys = values.map((_, index) => `${"abcd"[index % 4]}${index}`);
    await db.commit({ writes: keys.map((key, index) => ({ op: "put", key, value: values[index] })) });
    expect(await db.getMany(keys)).toEqual(values);
  });

  it("tells a stored null from an absent key", async () => {
    const db = await newDatabase();
    const { version } = await db.put("a", null);
    expect(await db.getEntry("a")).toEqual({ key: "a", value: null, version });
    expect(await db.getEntry("b")).toBeUndefined();
  });

  it("stores only the bytes that a view covers", async () => {
    const db = await newDatabase();
    await db.put("a", new DataView(new Uint8Array([1, 2, 3, 4]).buffer, 1, 2));
    expect(await db.get("a")).toEqual(new Uint8Array([2, 3]));
  });

  it("takes odd keys for ordinary ones, in UTF-8 order", async () => {
    const db = await newDatabase();
    const keys = ["\0", "'; DROP TABLE versions; --", ".", "..", "__proto__", "a", "a\0", "a\0b", "a%b_c", "a/../b"];
    keys.push("axbyc", "c".repeat(1024), "é", "\ue000", "\ufeffa", "\uffff", "😀", "\u{10ffff}", "\u{10ffff}a");
    await db.commit({ writes: keys.toReversed().map((key) => ({ op: "put", key, value: key })) });

    expect(await db.getMany(keys)).toEqual(keys);
    expect(await keysOf(db.list({ pageSize: 1 }))).toEqual(keys);
    expect(await keysOf(db.list({ pageSize: 2, reverse: true }))).toEqual(keys.toReversed());
    expect(await keysOf(db.list({ prefix: "a%" }))).toEqual(["a%b_c"]);
    expect(await keysOf(db.list({ prefix: "a\0" }))).toEqual(["a\0", "a\0b"]);
    expect(await keysOf(db.list({ prefix: "\uffff" }))).toEqual(["\uffff"]);
    expect(await keysOf(db.list({ prefix: "\u{10ffff}" }))).toEqual(["\u{10ffff}", "\u{10ffff}a"]);
  });

  it("commits several values of the greatest size, and pages them within the size of an answer", async () => {
    const db = await newDatabase();
    const value = "x".repeat(MiB - 2);
    const keys = [...times(7, (index) => `a${index}`), "b0", "c0", "d0"];
    await db.commit({ writes: [...keys.slice(0, 6), "d0"].map((key) => ({ op: "put", key, value })) });
    await db.commit({ writes: ["a6", "b0", "c0"].map((key) => ({ op: "put", key, value })) });

    expect((await db.getMany([...keys.slice(0, 6), "d0"])).every((found) => found === value)).toBe(true);
    await expect(db.getMany(keys)).rejects.toMatchObject({
      code: "too_large",
      message: expect.stringMatching(/8388608/),
    });
    expect(await keysOf(db.list())).toEqual(keys);
  });

  it("refuses bad input, naming the cause, and writes nothing", async () => {
    const db = await newDatabase();
    const cyclic = [];
    cyclic.push(cyclic);
    const refusals = [
      [() => db.put("", 1), "invalid_request", /key cannot be empty/],
      [() => db.put("\ud800", 1), "invalid_request", /lone surrogate/],
      [() => db.get(7), "invalid_request", /keys\[0\]: expected string/],
      [() => db.put("é".repeat(513), 1), "too_large", /1026 bytes is over the limit of 1024/],
      [() => db.put("a", undefined), "invalid_request", /undefined cannot be stored/],
      [() => db.put("a", { n: Number.NaN }), "invalid_request", /NaN cannot be stored/],
      [() => db.put("a", [new Date()]), "invalid_request", /a Date cannot be stored/],
      [() => db.put("a", 1n), "invalid_request", /a bigint cannot be stored/],
      [() => db.put("a", nested(65)), "too_large", /65 levels of nesting is over the limit of 64/],
      [() => db.put("a", cyclic), "too_large", /levels of nesting/],
      [() => db.put("a", new Uint8Array(MiB + 1)), "too_large", /1048577 bytes is over the limit of 1048576/],
      [() => db.put("a", 1, { ttlMs: 0 }), "invalid_request", /ttlMs/],
      [() => db.put("a", 1, { ttl: 5 }), "invalid_request", /unknown option "ttl"/],
      [() => db.add("a", 0.5), "invalid_request", /amount: expected a safe integer/],
      [() => db.add("a", 1, { min: Number.NaN }), "invalid_request", /"min" is NaN/],
      [() => db.add("a", 1, { min: 2, max: 1 }), "invalid_request", /min 2 is above max 1/],
      [() => db.commit({ cheks: [], writes: [] }), "invalid_request", /unknown field "cheks"/],
      [() => db.commit({ checks: [{ key: "a" }], writes: [] }), "invalid_request", /checks\[0\]: expected/],
      [() => db.commit({ writes: times(1001, () => ({ op: "delete", key: "a" })) }), "too_large", /1001 items/],
      [() => db.deleteRange({ prefx: "a" }), "invalid_request", /unknown field "prefx"/],
      [() => db.getMany(times(1001, String)), "too_large", /1001 items is over the limit of 1000/],
      [() => keysOf(db.list({ prefx: "a" })), "invalid_request", /unknown option "prefx"/],
      [
        () => db.commit({ writes: times(9, () => ({ op: "put", key: "a", value: "x".repeat(MiB - 2) })) }),
        "too_large",
        /the request body: \d+ bytes is over the limit of 8388608/,
      ],
    ];
    for (const [action, code, message] of refusals) {
      const error = await action().catch((thrown) => thrown);
      expect(error, String(action)).toBeInstanceOf(TidemarkError);
      expect(error, String(action)).toMatchObject({ code, retryable: false, message: expect.stringMatching(message) });
    }
    expect(await keysOf(db.list())).toEqual([]);
  });

  it("changes settings, and takes the same splits again but no others", async () => {
    const db = await newDatabase();
    const before = await db.describe();
    const splits = before.shards.slice(1).map(({ start }) => start);
    expect(await db.configure({ splits, retentionMs: 5000 })).toEqual({ ...before, retentionMs: 5000 });
    await expect(db.configure({ splits: ["z"], retentionMs: 9000 })).rejects.toThrow(
      /already exists with other splits/,
    );
    expect((await db.describe()).retentionMs).toBe(5000);
  });
}
