import { expect, it } from "vitest";
import { utf8Length } from "../../src/api/bytes.ts";
import { decodeCursor, encodeCursor } from "../../src/api/cursor.ts";
import { compareKeys, contains, spanOf } from "../../src/api/keys.ts";

/** Every string of up to two of the code points at which UTF-8 or UTF-16 changes form. */
const POINTS = [0, 0x7f, 0x80, 0x7ff, 0x800, 0xd7ff, 0xe000, 0xffff, 0x10000, 0x10ffff].map((n) =>
  String.fromCodePoint(n),
);
const KEYS = ["", ...POINTS, ...POINTS.flatMap((first) => POINTS.map((second) => first + second))];

it("orders and measures keys as their UTF-8 bytes", () => {
  const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));
  expect(KEYS.toReversed().sort(compareKeys)).toEqual(KEYS.toSorted(byBytes));
  expect(KEYS.map(utf8Length)).toEqual(KEYS.map((key) => Buffer.byteLength(key)));
});

it("turns a prefix into the span of just the keys that start with it", () => {
  for (const prefix of KEYS) {
    const span = spanOf({ prefix });
    expect(span.end?.isWellFormed() ?? true).toBe(true);
    expect(KEYS.filter((key) => contains(span, key))).toEqual(KEYS.filter((key) => key.startsWith(prefix)));
  }
});

it("takes back its own cursor, and refuses one with any character changed or cut", () => {
  const cursor = { at: 1_800_000_000_000_001, reverse: true, rest: { start: "\ufeffa\0", end: "😀" } };
  const text = encodeCursor("db", cursor);
  expect(decodeCursor("db", text, "cursor")).toEqual(cursor);
  for (let index = 0; index < text.length; index++) {
    const changed = text.slice(0, index) + (text[index] === "2" ? "3" : "2") + text.slice(index + 1);
    for (const forged of [changed, text.slice(0, index)]) {
      expect(() => decodeCursor("db", forged, "cursor")).toThrow(/not a cursor/);
    }
  }
});
