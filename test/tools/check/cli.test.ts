import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, expect, test } from "vitest";
import { call, inTurn } from "./notation.ts";

const MAIN = join(import.meta.dirname, "../../../src/tools/cli/main.ts");
const STRICT = ["--model", "rw-register", "--consistency", "strict-serializable"];
const MARKUP = "<script>\u001b[2J\u009b\u202e";

const folder = mkdtempSync(join(tmpdir(), "tidemark-check-"));
afterAll(() => rmSync(folder, { recursive: true }));
for (const [name, events] of Object.entries({
  good: inTurn("0: w x 1", "1: r x 1"),
  stale: inTurn("0: w x 1", "1: r x nil"),
  markup: [...call(0, "txn", [["w", MARKUP, MARKUP]]), ...call(1, "txn", [["r", MARKUP, null]])],
  orphan: inTurn("0: w x 1", "1: r x 1").toSpliced(2, 1),
})) {
  writeFileSync(join(folder, name), events.map((event) => JSON.stringify(event)).join("\n"));
}

function tidemark(args, input = "") {
  const env = { ...process.env, INIT_CWD: folder, npm_lifecycle_event: "tidemark" };
  return spawnSync(process.execPath, [MAIN, "check", ...args], { env, input, encoding: "utf8" });
}

test("exits 0 for a valid history, here from standard input and with its witness", () => {
  const { status, stdout } = tidemark(["-", ...STRICT, "--witness"], readFileSync(join(folder, "good"), "utf8"));
  expect(stdout).toMatch(/^-: valid\n.*\n {2}Witness:\n {4}T0 \(process 0, line 1\): write x = 1\n {4}T2 /);
  expect(status).toBe(0);
});

test("exits 1 if any is invalid, and indents all but the verdicts", () => {
  const { status, stdout } = tidemark(["stale", "good", ...STRICT]);
  expect(stdout.split("\n").filter((line) => !line.startsWith("  "))).toEqual(["stale: invalid", "good: valid", ""]);
  expect(status).toBe(1);
});

test("exits 2 for unreadable input, and still judges the rest", () => {
  const { status, stdout, stderr } = tidemark(["missing", "orphan", "stale", ...STRICT]);
  expect(stderr).toContain("missing: no such file or directory\norphan: line 3: process 1 ends an operation");
  expect(stdout).toContain("stale: invalid");
  expect(status).toBe(2);
});

test("reads a gzipped history, and refuses one that is cut", () => {
  const zipped = gzipSync(readFileSync(join(folder, "good")));
  writeFileSync(join(folder, "cut.gz"), zipped.subarray(0, -4));
  expect(tidemark(["-", "cut.gz", ...STRICT], zipped)).toMatchObject({
    status: 2,
    stdout: expect.stringMatching(/^-: valid\n/),
    stderr: "cut.gz: the gzip is cut short\n",
  });
});

test("exits 3 if it only ran out of time", () => {
  const { status, stdout } = tidemark(["good", ...STRICT, "--timeout", "0"]);
  expect(stdout).toContain("good: undecided\n");
  expect(status).toBe(3);
});

test.each([
  [["good"], "--model"],
  [["good", "--model", "mutex", "--consistency", "causal"], "not a level of the mutex model"],
  [["good", ...STRICT, "--timeout", "soon"], "number of seconds"],
  [["good", ...STRICT, "--html", "./good"], "would overwrite"],
])("exits 2 for the usage %j", (args, message) => {
  expect(tidemark(args)).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining(message) });
});

test("with no level, lists each", () => {
  expect(tidemark(["stale", "--model", "rw-register"]).stdout).toContain(
    "  linearizable: invalid\n  sequential: valid\n",
  );
});

test("a history's text stays text, in the terminal and in the picture", () => {
  const { stdout } = tidemark(["markup", ...STRICT, "--html", "page.html"]);
  const page = readFileSync(join(folder, "page.html"), "utf8");
  expect(stdout).toContain("<script>\\u001b[2J\\u009b\\u202e");
  expect((stdout + page).replaceAll("\n", "")).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
  expect(page).not.toContain("<script");
  expect(page.match(/<rect /g)).toHaveLength(2);
  expect(page.match(/marker-end/g)).toHaveLength(2);
});
