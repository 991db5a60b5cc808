import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { parseHistory } from "../../../src/tools/check/index.ts";
import { toEdn } from "./notation.ts";

const EVENTS = [
  { process: 1, type: "invoke", f: "cas", value: [3, "é"] },
  { process: 1, type: "ok", f: "cas", value: [3, "é"] },
  { process: 2, type: "invoke", f: "read", value: null },
];
const json = EVENTS.map((event) => JSON.stringify(event));
const edn = EVENTS.map(toEdn);
const SAMPLES = {
  "JSON lines": `${json.join("\n")}\n`,
  "a JSON array": JSON.stringify(EVENTS, null, 2),
  "EDN maps": edn.join("\n"),
  "an EDN vector with comments": `; a { in a "comment\n[${edn.join(" ; and a ]\n")}]`,
  "an EDN list": `(${edn.join(" ")})`,
  "tagged EDN records": edn.map((map) => `#jepsen.history.Op${map}`).join("\n"),
  "EDN with a nemesis": `{:process :nemesis :type :info :value {"n1" #{"n}2"}}}\n${edn.join("\n")}`,
  "a Jepsen log": [
    'INFO  jepsen.util - 1\t:invoke\t:cas\t[3 "é"]',
    "INFO  jepsen.util - :nemesis\t:info\t:start\tcut off {n1",
    'INFO jepsen.util -  1   :ok :cas [3 "é"]',
    "",
    "INFO  jepsen.util - 2\t:invoke\t:read\tnil\tsome remark",
  ].join("\n"),
};
const ENCODINGS = {
  "a string": (text) => text,
  "UTF-8 with a mark and CRLF": (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "UTF-16LE": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  "UTF-16LE without a mark": (text) => Buffer.from(text, "utf16le"),
};

describe.each(Object.entries(SAMPLES))("%s", (_, text) => {
  test.each(Object.entries(ENCODINGS))("as %s", (_, encode) => {
    expect(parseHistory(encode(text))).toMatchObject(EVENTS);
  });
});

test("an event knows the line that it starts on", () => {
  expect(parseHistory(`[\n${json[0]},\n\n${json[1]}]`).map(({ line }) => line)).toEqual([2, 4]);
});

test("a key is kept, and f may be missing", () => {
  expect(parseHistory('{:process 0 :type :ok :key "k" :value [[:r 1 (2)]] :time 9007199254740999}')).toEqual([
    { process: 0, type: "ok", key: "k", value: [["r", 1, [2]]], line: 1 },
  ]);
});

test.each([
  ["an empty file", " \n", "line 1: there is no history"],
  ["prose", "\nDear reader", "line 2: expected a map"],
  ["a file cut inside an event", `${json[0]}\n${json[1]?.slice(0, 30)}`, "line 2: the { here is never closed"],
  ["a list that is never closed", `\n[${edn.join("\n")}`, "line 2: the [ here is never closed"],
  ["a missing brace", `${edn[0]}\n${edn[1]?.slice(0, -1)}\n${edn[2]}`, "line 2: the { here is never closed"],
  ["a wrong bracket", `${edn[0]}\n{:process 1 :value [1}`, "line 2: the [ here is met by a }"],
  ["text between events", `${json[0]}\noops\n${json[1]}`, 'line 2: expected an event in braces, not "oops"'],
  ["a list of lists", "[\n[1, 2]]", "line 2: expected an event in braces"],
  ["bad JSON", `${json[0]}\n{"process": 1,}`, "line 2: not valid JSON"],
  ["a key with no value", `${edn[0]}\n{:process 1 :type :ok :value}`, "line 2: not valid EDN: a key has no value"],
  ["an unknown type", `${edn[0]}\n{:process 1 :type :done}`, "line 2: expected type to be invoke, ok, fail or info"],
  ["no process", '{"type": "ok"}', "line 1: expected process to be"],
  ["a log line cut short", "INFO x - 1 :invoke :read nil\nINFO x - 1 :ok :read", "line 2: expected a map"],
  ["a log value cut short", "INFO x - 1 :invoke :cas [1 2", "line 1: not valid EDN"],
  ["an integer that would be rounded", '{"process":0,"type":"ok","value":[9007199254740993]}', "line 1: an integer"],
  ["endless nesting", `{:value ${"[".repeat(100_000)}`, "line 1: nested too deeply"],
  ["gzip", gzipSync(json[0]), "line 1: this is gzip"],
  ["Latin-1", Buffer.from(`\n${json[0]}`, "latin1"), "line 2: this is not valid UTF-8"],
])("%s is refused with its line", (_, input, message) => {
  expect(() => parseHistory(input)).toThrow(message);
});
