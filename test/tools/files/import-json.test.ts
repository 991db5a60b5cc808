import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { times } from "../../support/collect.ts";
import { bomb, imported, SAVED_AS, text } from "./saved.ts";

const TRICKY = 'é𝄞 "}], \\';
const indented = (value) => `${JSON.stringify(value, null, 2)}\n`;
const minified = (value) => `${JSON.stringify(value)}\n`;
const BANNER = "\n ⛅️ wrangler 4.20.0 (update available 4.21.0)\n──────────────────\nResource location: remote \n\n";
const [A, B] = [{ a: { value: TRICKY }, absent: { value: null } }, { b: { value: "2" } }];
const BOTH = [text("a", TRICKY), text("b", "2")];

describe.each(
  Object.entries({
    minified: minified({ ...A, ...B }),
    "minified, with bare strings": minified({ a: TRICKY, absent: null, b: "2" }),
    concatenated: indented(A) + indented({}) + indented(B),
    "minified and concatenated": JSON.stringify(A) + minified(B),
    "concatenated, with bare strings": `${minified({ a: TRICKY })}\ufeff${minified({ b: "2" })}`,
    "with a banner": BANNER + indented({ ...A, ...B }),
    "with a closing line": `${indented({ ...A, ...B })}\nSuccess!\n`,
    "with both around each batch": [A, B].map((batch) => `${BANNER}${indented(batch)}Success!\n`).join(""),
    "in colour": ` ⛅️ wrangler 4.20.0\n\x1b[38;5;214m────────\x1b[39m\n${minified({ ...A, ...B })}`,
    "with a garbled banner": ` Γ¢à∩╕Å wrangler 4.20.0\n${"ΓöÇ".repeat(18)}\n${minified({ ...A, ...B })}`,
    "from an npm script": `\n> app@1.0.0 dump\n> wrangler kv bulk get keys.json\n\n${indented({ ...A, ...B })}`,
  }),
)("wrangler kv bulk get output %s", (_, output) => {
  test("is read however it was saved", async () => {
    for (const [how, save] of [["plain", (same) => same], ...SAVED_AS]) {
      const { format, puts, warnings } = await imported(save(output));
      expect({ format, puts, warnings }, how).toEqual({ format: "kv-get", puts: BOTH, warnings: [] });
    }
  });
});

const RECORDS = [
  { key: "s", value: "plain" },
  { key: "n", value: { deep: [1] }, version: 1797759000000001, expiresAt: 7e15 },
  { key: "b", base64: "AP8=", ttlMs: 5000, metadata: [1] },
];
const PUTS = RECORDS.map(({ version: _, ...put }) => put);

test.each([
  ["gzipped", gzipSync(RECORDS.map(minified).join(""))],
  ["in an array", minified(RECORDS)],
  ["in an indented array", indented(RECORDS)],
  ["in two arrays", indented(RECORDS.slice(0, 1)) + indented(RECORDS.slice(1))],
  ["each indented", RECORDS.map(indented).join("")],
])("JSON Lines records are read %s", async (_, content) => {
  expect((await imported(content)).puts).toEqual(PUTS);
});

test("an array of records keeps an expiry even if every value is a string", async () => {
  const records = [{ key: "a", value: "x", expiresAt: 7e15 }];
  expect((await imported(minified(records))).puts).toEqual(records);
});

test("a gzipped bulk put file keeps its meaning, though its unknown fields are named like ours", async () => {
  const { format, puts, warnings } = await imported(gzipSync(minified([{ key: "a", value: "5", format: "png" }])));
  expect([format, puts, warnings]).toEqual(["kv", [text("a", "5")], ['the field "format" is ignored']]);
});

test("records are whole wherever the chunks of a long line end", async () => {
  const puts = times(3000, (n) => text(`k${n}`, TRICKY.repeat(n % 17)));
  const output = minified(Object.fromEntries(puts.map(({ key, value }) => [key, { value }])));
  expect((await imported(output)).puts).toEqual(puts);
});

test("keys that are named key and value are keys", async () => {
  const puts = [text("key", "1"), text("value", "2")];
  expect((await imported(minified({ key: { value: "1" }, value: { value: "2" } }))).puts).toEqual(puts);
  expect((await imported(minified({ key: "1", value: "2" }), { format: "kv-get" })).puts).toEqual(puts);
});

test("output that is cut anywhere is refused", async () => {
  for (const whole of [JSON.stringify({ ...A, ...B }), JSON.stringify(RECORDS.slice(0, 2))])
    for (let length = 1; length < whole.length; length++)
      await expect(imported(whole.slice(0, length))).rejects.toThrow(/^line 1: .*cut short/);
});

test.each([
  ["a list of keys", () => indented([{ name: "a", expiration: 7e9 }]), /line 2.*wrangler kv key list/],
  ["a list of keys under a banner", () => BANNER + minified([{ name: "a" }]), /wrangler kv key list/],
  ["a list of keys in lines", () => '{"name": "a"}\n{"name": "b"}', /wrangler kv key list/],
  ["a list of names", () => '["a", "b"]', /name without its value/],
  ["an empty file", () => "", /the file is empty/],
  ["a blank file", () => "\ufeff\r\n \n", /the file is empty/],
  ["an empty gzip", () => gzipSync(""), /the file is empty/],
  ["a banner alone", () => BANNER, /wrangler's messages, but no data/],
  ["a failed batch", () => `${minified(A)}✘ [ERROR] Too many keys\n${minified(B)}`, /line 2: .*wrangler failed/],
  ["the remains of a batch", () => `${minified(A)}"b": "2"}\n`, /line 2: expected a JSON object/],
  ["a comma too many", () => '[{"key": "a", "value": ""},\n]', /line 2: .*comma is out of place/],
  ["records with other fields", () => '{"id": "1"}\n{"id": "2"}', /record with the field "id"/],
  ["a record with capitals", () => '{"Key": "a", "Value": "1"}', /record with the field "Key"/],
  ["a gzipped backup", () => gzipSync('{"format":"tidemark-backup","version":1}\n'), /use tidemark restore/],
  ["a workbook", () => "PK\x03\x04\x14\0", /save the sheet as CSV/],
  ["a tar archive", () => gzipSync(`${"f".padEnd(257, "\0")}ustar\0`), /tar archive/],
  ["an endless string", () => bomb('[\n{"key": "a", "value": "', "x"), /line 2: .*longer than 8 MiB/],
  ["endless nesting", () => bomb("[", "["), /line 1: .*longer than 8 MiB/],
  ["endless blank space", () => bomb("[", " "), /8 MiB of blank space/],
])("%s is named as the cause", async (_, content, cause) => {
  await expect(imported(content())).rejects.toThrow(cause);
});
