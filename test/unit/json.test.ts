import { expect, it } from "vitest";
import { parseExactJson } from "../../src/model/json.ts";

it.each([
  ["9007199254740992", 2 ** 53],
  ["0.1", 0.1],
  ["1.500000000000000000000", 1.5],
  ["-15E-1", -1.5],
  ["1e21", 1e21],
  ["0e999", 0],
  ["5e-324", Number.MIN_VALUE],
  ["0.30000000000000004", 0.1 + 0.2],
  ['["9007199254740993", "\\"1e400", "\\\\", 1e2]', ["9007199254740993", '"1e400', "\\", 100]],
])("keeps %s", (text, value) => {
  expect(parseExactJson(text)).toEqual(value);
});

it.each([
  "9007199254740993",
  "-9007199254740993",
  "1e400",
  "1e-400",
  "0.1234567890123456789",
  "4.9e-324",
  '{"\\\\": 9007199254740993}',
])("refuses %s, which a double would change", (text) => {
  expect(() => parseExactJson(text)).toThrow(/would be rounded/);
});
