import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { decodeBackup, encodeBackup } from "../../../src/tools/files/backup-format.ts";
import { collect, times } from "../../support/collect.ts";
import { bomb, fileOf, SAVED_AS } from "./saved.ts";

const RELEASED = readFileSync(join(import.meta.dirname, "backup-v1.txt"), "utf8");
const decoded = (content) => collect(decodeBackup(fileOf(content)));

async function backupOf(puts, settings = {}) {
  const entries = puts.map(({ op: _, ...entry }) => ({ ...entry, version: 1 }));
  return (await collect(encodeBackup({ database: "db", at: 1, settings }, [entries]))).join("");
}

test.each(SAVED_AS)("a backup of version 1 opens whole when saved %s", async (_, save) => {
  expect(await decoded(save(RELEASED))).toMatchObject([
    { database: "bank", settings: { splits: ["m"] } },
    { key: "acct/ada", value: 70 },
    { key: "logo", base64: "AP8=", metadata: { type: "png" } },
    { key: "note", value: "hello", expiresAt: 7e15, format: "text" },
  ]);
});

test.each(SAVED_AS)("a long backup keeps every character when saved %s", async (_, save) => {
  const puts = times(300, (n) => ({ op: "put", key: `\ufeff${1000 + n} `, value: "é𝄞\r\n\u2028\u0085".repeat(40) }));
  expect((await decoded(save(await backupOf(puts)))).slice(1)).toEqual(puts);
});

test.each(SAVED_AS)("an altered or cut backup is refused for that when saved %s", async (_, save) => {
  const lines = RELEASED.split(/(?<=\n)/);
  for (const [spoilt, cause] of [
    [RELEASED.replace(":70", ":71"), /checksum is wrong/],
    [RELEASED.replace(":70", ": 70"), /checksum is wrong/],
    [RELEASED.replace('"2pc"', '"3pc"'), /checksum is wrong/],
    [lines.toSpliced(2, 1).join(""), /should have 3 keys, but has 2/],
    [lines.slice(0, -1).join(""), /cut short after line 4/],
    [RELEASED + RELEASED, /line 6: there is more/],
  ])
    await expect(decoded(save(spoilt))).rejects.toThrow(cause);
});

test("a gzip that is cut anywhere is refused, even once all its text is out", async () => {
  const whole = gzipSync(RELEASED);
  for (let length = 2; length < whole.length; length++)
    await expect(decoded(whole.subarray(0, length))).rejects.toThrow("the gzip is cut short");
});

test.each([
  ["a wrong CRC", () => gzipSync(RELEASED).map((byte, n, all) => (n === all.length - 6 ? ~byte : byte)), /is damaged/],
  ["text after the gzip", () => Buffer.concat([gzipSync(RELEASED), Buffer.from("more")]), /is damaged/],
  ["text after a zero", () => Buffer.concat([gzipSync(RELEASED), Buffer.from("\0more")]), /more after its end/],
  ["an endless line", () => bomb(RELEASED.split(/(?<=\n)/)[0], "x"), /line 2: .*longer than 8 MiB/],
  ["endless blank space", () => bomb(RELEASED, `${" ".repeat(80)}\n`), /8 MiB of blank space/],
  ["an empty gzip", () => gzipSync(""), /the file is empty/],
  ["a file to import", () => '{"key": "a", "value": 1}', /use tidemark import/],
  ["an indented backup", () => JSON.stringify(JSON.parse(RELEASED.split("\n")[0]), null, 2), /reformatted/],
])("%s is named as the cause", async (_, content, cause) => {
  await expect(decoded(content())).rejects.toThrow(cause);
});

test("a boundary that is longer than a key does not spoil the file", async () => {
  const settings = { splits: [`${"k".repeat(1024)}\0`] };
  const put = { op: "put", key: "a", value: 1 };
  expect(await decoded(await backupOf([put], settings))).toEqual([{ database: "db", at: 1, settings }, put]);
});
