import { writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { connect } from "../../../src/index.ts";
import { asKVNamespace } from "../../../src/layers/kv/index.ts";
import { runImport, surveyImport } from "../../../src/tools/files/import.ts";
import { collect, contents, times } from "../../support/collect.ts";
import { workbench } from "../../support/e2e/cli.ts";
import { TOKEN } from "../../support/e2e/server.ts";

const RECORDS = [
  { key: "café", value: "first" },
  { key: "café", value: "𝄞 later", metadata: { by: "ada" } },
  { key: "logo", value: "AP8=", base64: true, expiration: 7e9 },
  { key: "gone", value: "earlier" },
  { key: "gone", value: "x", expiration: 1000 },
  { key: "number", value: "5" },
];
const linesOf = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join("");
const utf16 = (text) => Buffer.from(text, "utf16le");

const SAVED_AS = {
  plain: (text) => text,
  "with a byte-order mark": (text) => `\ufeff${text}`,
  "with CRLF and blank lines": (text) => `\r\n \r\n${text.replaceAll("\n", "\r\n\r\n")}`,
  "with CR": (text) => text.replaceAll("\n", "\r"),
  "as UTF-16LE": (text) => utf16(`\ufeff${text}`),
  "as UTF-16BE with no mark": (text) => utf16(text).swap16(),
};

it("imports wrangler's files and JSON Lines however they were saved, and the facade reads them back", async () => {
  const { url, path, channelTo } = await workbench();
  let count = 0;
  for (const text of [JSON.stringify(RECORDS, null, 2), linesOf(RECORDS)]) {
    for (const [how, save] of Object.entries(SAVED_AS)) {
      const database = `db${count++}`;
      writeFileSync(path("f"), save(text));
      expect(await runImport(channelTo(database), path("f"), await surveyImport(path("f"), {}), {}), how).toEqual({
        written: 5,
        expired: 1,
      });
      const kv = asKVNamespace(connect({ url, token: TOKEN, database }));
      expect((await kv.list()).keys).toEqual([
        { name: "café", metadata: { by: "ada" } },
        { name: "logo", expiration: 7e9 },
        { name: "number" },
      ]);
      expect([
        await kv.get("café"),
        await kv.get("number", "json"),
        [...new Uint8Array(await kv.get("logo", "arrayBuffer"))],
      ]).toEqual(["𝄞 later", 5, [0, 255]]);
    }
  }
});

it("takes what list --json and wrangler kv bulk get print, and a TTL", async () => {
  const { db, run, pipe } = await workbench();
  await pipe('{\n  "a": {"value": "1", "metadata": [1]},\n  "b": "bare",\n  "c": null\n}', "import", "-");
  expect((await pipe('[{"key": "t", "value": "", "expiration_ttl": 90, "colour": 1}]', "import", "-")).stderr).toMatch(
    /"colour" is ignored/,
  );
  const { version, expiresAt } = await db.getEntry("t");
  expect([await contents(db), expiresAt - version]).toEqual([{ a: "1", b: "bare", t: "" }, 90e6]);
  await pipe((await run("list", "--json")).stdout, "import", "-", "--db", "copy");
  expect(JSON.parse((await run("get", "a", "--db", "copy", "--json")).stdout)).toMatchObject({
    value: "1",
    metadata: [1],
  });
});

it("takes a gzipped table in a code page from a pipe", async () => {
  const { db, pipe } = await workbench();
  const table = gzipSync(Buffer.from("Key;Value\r\ncaf\xe9;\x80\r\nn;12\r\n", "latin1"));
  expect(await pipe(table, "import", "-", "--encoding", "cp1252", "--values", "auto")).toEqual({
    status: 0,
    stdout: "imported 2 records\n",
    stderr: "",
  });
  expect(await contents(db)).toEqual({ café: "€", n: 12 });
});

it("reports a bad record with its position before it writes any", async () => {
  const { db, path, run } = await workbench();
  const good = times(1500, (n) => ({ key: `k${n}`, value: "v" }));
  const afterGood = (line) => Buffer.concat([Buffer.from(`${linesOf(good)}\n`), Buffer.from(line, "latin1")]);
  const cases = [
    [afterGood('{"key": "a", "value": '), /line 1502: .*not valid JSON/],
    [afterGood('{"key": "a", "vaule": 1}'), /line 1502: .*unknown field "vaule"/],
    [afterGood('{"key": "a", "value": 9007199254740993}'), /line 1502: .*rounded/],
    [afterGood('{"key": "caf\xe9", "value": 1}'), /line 1502: .*not valid UTF-8/],
    [afterGood('{"key": "a", "value": 1, "expiresAt": 1893456000000}'), /line 1502: .*expected microseconds/],
    [JSON.stringify(good[0], null, 2), /one record over several lines/],
    [afterGood('{"key": "", "value": 1}'), /line 1502: .*cannot be empty/],
    [JSON.stringify([...good, { key: "a", value: 1 }]), /record 1501 \(key "a"\): value: expected string/, "kv"],
    [JSON.stringify([...good, { key: "a", value: "*", base64: true }]), /record 1501 .*not valid base64/],
    [JSON.stringify([{ key: "a", value: "", expiration: Date.now() }]), /record 1 .*expected seconds/],
    [JSON.stringify([{ key: "a", value: "x".repeat(2 ** 20 + 1) }]), /record 1 .*over the limit/],
    ['[\n{"key": "a", "value": "1"}\n{"key": "b"}]', /line 3: /],
  ];
  for (const [bytes, cause, format] of cases) {
    writeFileSync(path("f"), bytes);
    await expect(surveyImport(path("f"), { format })).rejects.toThrow(cause);
  }
  writeFileSync(path("f"), cases[0][0]);
  expect(await run("import", "f")).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/f: line 1502.*nothing was written/),
  });
  expect(await collect(db.databases())).toEqual([]);
});
