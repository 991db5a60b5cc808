import { expect, test } from "vitest";
import { check } from "../../../src/tools/check/index.ts";
import { atOnce, inTurn } from "./notation.ts";

const strictly = (events, model) => check(events, { model, consistency: "strict-serializable" });

test.each([
  ["G0", "list-append", ["0: append x 1, append y 1", "1: append x 2, append y 2", "2: r x [1 2], r y [2 1]"]],
  ["G0", "list-append", ["0: append x 1, append x 3", "1: append x 2", "2: r x [1 2 3]"]],
  ["G1a", "list-append", ["0 fail: append x 1", "1: r x [1]"]],
  ["G1a", "rw-register", ["0 fail: w x 1", "1: r x 1"]],
  ["G1b", "list-append", ["0: append x 1, append x 2", "1: r x [1]"]],
  ["G1b", "rw-register", ["0: w x 1, w x 2", "1: r x 1"]],
  ["G1c", "list-append", ["0: append x 1, r y [1]", "1: append y 1, r x [1]"]],
  ["G1c", "rw-register", ["0: w x 1, r y 1", "1: w y 1, r x 1"]],
  ["G-single", "list-append", ["0: append x 1, append y 1", "1: r x [1], r y []"]],
  ["G-single", "rw-register", ["0: w x 1, w y 1", "1: r x 1, r y nil"]],
  ["G-single", "rw-register", ["0 info: w x 1, w y 1", "1: r x 1, r y nil"]],
  ["G2", "list-append", ["0: r x nil, append y 1", "1: r y nil, append x 1"]],
  ["G2", "rw-register", ["0: w x 1", "1: w y 1", "2: r x 1, r y nil", "3: r x nil, r y 1"]],
  ["lost-update", "list-append", ["0: r x [], append x 1", "1: r x [], append x 2"]],
  ["lost-update", "rw-register", ["0: r x nil, w x 1", "1: r x nil, w x 2"]],
  ["internal", "list-append", ["0: append x 1, r x []"]],
  ["internal", "rw-register", ["0: w x 1, r x nil"]],
  ["internal", "rw-register", ["0: r x 1, w x 1"]],
  ["garbage-read", "list-append", ["0: append x 1", "1: r x [1 9]"]],
  ["garbage-read", "rw-register", ["0: w x 1", '1: r x "1"']],
  ["duplicate-element", "list-append", ["0: append x 1", "1: r x [1 1]"]],
  ["incompatible-order", "list-append", ["0: append x 1", "1: append x 2", "2: r x [1 2]", "3: r x [2 1]"]],
] as const)("%s in %s: %j", (anomaly, model, transactions) => {
  const events = atOnce(...transactions);
  expect(check(events, { model, consistency: "serializable" })).toMatchObject({ verdict: "invalid", anomaly });
  expect(strictly(inTurn(...transactions), model).anomaly).toBe(anomaly);
});

test.each([
  ["G0-realtime", "list-append", ["0: append x 1", "1: append x 2", "2: r x [2 1]"]],
  ["G1c-realtime", "rw-register", ["0: r x 1", "1: w x 1"]],
  ["G-single-realtime", "list-append", ["0: append x 1", "1: r x []"]],
  ["G-single-realtime", "rw-register", ["0: w x 1", "1: w x 2", "2: r x 1"]],
] as const)("%s in %s is serializable, but not strictly", (anomaly, model, transactions) => {
  expect(strictly(inTurn(...transactions), model).anomaly).toBe(anomaly);
  expect(check(inTurn(...transactions), { model, consistency: "serializable" }).verdict).toBe("valid");
});

test("G2-realtime: a slow transaction misses one write, and is missed by a read that follows it", () => {
  const slow = inTurn("0: r x nil, w y 1");
  const events = slow.toSpliced(1, 0, ...inTurn("1: w x 1", "2: r y nil"));
  expect(strictly(events, "rw-register").anomaly).toBe("G2-realtime");
});

test("a counterexample names each dependency and each transaction, and no bystander", () => {
  const events = inTurn("0: append x 1", "1: append y 1", "1: r y [1]", "2: r x []");
  expect(strictly(events, "list-append").explanation).toEqual([
    "G-single-realtime: a cycle with one read that missed a write.",
    "Each of these must come before the next, in a circle:",
    "  T0 ended before T6 began.",
    "  T6 read x without the 1 that T0 appended.",
    "Where:",
    "  T0 (process 0): append 1 to x",
    "  T6 (process 2): read x = []",
  ]);
});

test("blind writes that fit in neither order are told as two cases", () => {
  const events = atOnce("0: w x 1, w y 1", "1: w x 2, w y 2", "2: r x 1, r y 2");
  const { verdict, explanation } = check(events, { model: "rw-register", consistency: "serializable" });
  expect(verdict).toBe("invalid");
  expect(explanation.filter((line) => line.startsWith("If "))).toHaveLength(2);
});

test("a write in doubt may take effect late or never, but not early and not twice", () => {
  const verdictOf = (...transactions) => strictly(inTurn(...transactions), "rw-register").verdict;
  expect(verdictOf("0 info: w x 1", "1: r x nil")).toBe("valid");
  expect(verdictOf("0 info: w x 1", "1: w x 2", "1: r x 2", "1: r x 1")).toBe("valid");
  expect(verdictOf("1: r x 1", "0 info: w x 1")).toBe("invalid");
  expect(verdictOf("0 info: w x 1", "1: r x 1", "1: w x 2", "1: r x 1")).toBe("invalid");
});

test("values are compared by content", () => {
  const events = inTurn('0: w x {"a":1,"b":[2]}', '1: r x {"b":[2],"a":1}');
  expect(strictly(events, "rw-register").verdict).toBe("valid");
});
