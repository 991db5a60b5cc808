import { expect, test } from "vitest";
import { times } from "../../support/collect.ts";
import { bomb, imported, SAVED_AS, text } from "./saved.ts";

const PUTS = [text("café", 'say "a,b;c"'), text("007", "007"), text("empty", "")];
const tableWith = (d) => `key${d}value\ncafé${d}"say ""a,b;c"""\n007${d}007\nempty${d}\n`;

test.each(
  Object.entries({
    commas: tableWith(","),
    semicolons: tableWith(";"),
    tabs: tableWith("\t"),
    "a sep= line": `sep=~\n${tableWith("~")}`,
    "spaces after its commas": tableWith(", "),
    "a header in quotes and capitals": tableWith(";").replace("key;value", '"KEY";"Value "'),
    "empty rows and columns": `,,\n\n${tableWith(",").replaceAll("\n", ",,\n,,,\n")}`,
  }),
)("a table with %s is read however it was saved", async (_, table) => {
  for (const [how, save] of [["plain", (same) => same], ...SAVED_AS]) {
    const { puts, warnings } = await imported(save(table));
    expect({ puts, warnings }, how).toEqual({ puts: PUTS, warnings: [] });
  }
});

test("a cell keeps its spaces, line endings and inner quotes", async () => {
  const { puts } = await imported('key\tvalue\na\t"1\r\n\n2\t3"\nb\t 5" disk \n');
  expect(puts).toEqual([text("a", "1\r\n\n2\t3"), text("b", ' 5" disk ')]);
});

test("rows are whole wherever the chunks of a long file end", async () => {
  const puts = times(4000, (n) => text(`k${n}`, 'é𝄞"\r\n,'.repeat(n % 13)));
  const rows = puts.map(({ key, value }) => `${key},"${value.replaceAll('"', '""')}"\r\n`);
  expect((await imported(`key,value\r\n${rows.join("")}`)).puts).toEqual(puts);
});

test("whatever is passed over gets a warning", async () => {
  const { puts, warnings } = await imported('Export\n,Value,Note,Key\n0,x,y,a \n\ufeff"",Value,Note,Key\n1,z,,b\n');
  expect(puts).toEqual([text("a ", "x"), text("b", "z")]);
  expect(warnings).toEqual([
    "the column 1 is ignored",
    'the column "Note" is ignored',
    'line 1: "Export" is above the header, and is ignored',
    'line 3: the key "a " keeps the space around it',
    "line 4: the header comes again, and is ignored",
  ]);
});

test("columns give metadata, expiries and bytes", async () => {
  const table =
    'key,value,Metadata,Expiration TTL,expiresAt,base64\na,x,"{""v"":1}",60,,FALSE\nb,AP8=,,,7000000000000000,TRUE';
  expect((await imported(table)).puts).toEqual([
    text("a", "x", { metadata: { v: 1 }, ttlMs: 60_000 }),
    { key: "b", base64: "AP8=", expiresAt: 7e15 },
  ]);
});

test.each(["7,000,000,000", "7.000.000.000", "7\u00a0000\u00a0000\u00a0000", "7000000000.0"])(
  "an expiry may be written %s",
  async (cell) => {
    expect((await imported(`key;value;expiration\na;x;${cell}`)).puts).toEqual([text("a", "x", { expiresAt: 7e15 })]);
  },
);

test("a cell is text unless the user says otherwise, and one that could be JSON gets a warning", async () => {
  const table = 'key,value\na,007\nb,12\nc,"[true]"\n';
  const valuesOf = async (options, content = table) => {
    const { puts, warnings } = await imported(content, options);
    return [puts.map(({ value }) => value), warnings];
  };
  expect(await valuesOf({})).toEqual([
    ["007", "12", "[true]"],
    [expect.stringMatching(/^line 3: "12".*--values json/)],
  ]);
  expect(await valuesOf({ values: "text" })).toEqual([["007", "12", "[true]"], []]);
  expect(await valuesOf({ values: "auto" })).toEqual([["007", 12, [true]], []]);
  expect(await valuesOf({ values: "json" }, table.replace("007", '"""x"""'))).toEqual([["x", 12, [true]], []]);
  await expect(valuesOf({ values: "json" })).rejects.toThrow(/line 2: "007" is not valid JSON.*--values text/);
  await expect(valuesOf({ values: "auto" }, "key,value\na,9007199254740993")).rejects.toThrow(/line 2: .*rounded/);
  await expect(valuesOf({ values: "json" }, '{"key": "a", "value": "1"}')).rejects.toThrow(/is for CSV and TSV/);
});

test("a code page has to be named, and a byte-order mark outranks the name", async () => {
  const legacy = Buffer.from("key;value\rcaf\xe9;\x80 5\r", "latin1");
  await expect(imported(legacy)).rejects.toThrow(/line 2: "caf.*not valid UTF-8.*--encoding windows-1252/);
  for (const content of [legacy, "\ufeffkey;value\ncafé;€ 5"])
    expect((await imported(content, { encoding: "windows-1252" })).puts).toEqual([text("café", "€ 5")]);
});

test.each([
  ["no header", () => "a,1\nb,2\n", /line 1: .*columns key and value, not "a,1"/],
  ["two value columns", () => "key,value,Value\n", /line 1: two columns are named "Value"/],
  ["a delimiter outside quotes", () => 'key,value\r\na,"x\r\ny"\r\n\r\nb,1,5', /line 5: "5" is in no named column/],
  ["a row cut before its value", () => "key,value\na,x\nb", /line 3: .*ends before its value/],
  ["a file cut inside quotes", () => 'key,value\n\na,"x\ny', /line 3: .*cut short/],
  ["a quote that swallows a row", () => 'key,value\na,"x\nb,"y"\nc,z\n', /line 2: a quoted cell/],
  ["a row with no key", () => "key,value\n,x", /line 2: .*cannot be empty/],
  ["a rounded expiry", () => "key,value,expiration\na,x,1.8E+09", /line 2: expiration: .*"1.8E\+09"/],
  ["an expiry with one point", () => "key;value;ttlMs\na;x;3.600", /line 2: ttlMs: .*"3.600"/],
  ["two expiries", () => "key,value,expiration,ttlMs\na,x,7000000000,5", /line 2: expected one expiry/],
  ["an endless cell", () => bomb('key,value\na,"', "x"), /line 2: .*longer than 8 MiB/],
])("%s is named as the cause", async (_, content, cause) => {
  await expect(imported(content())).rejects.toThrow(cause);
});
