import { describe, expect, test } from "vitest";
import { Deadline } from "../../../src/tools/check/budget.ts";
import { operationsOf } from "../../../src/tools/check/history.ts";
import { check, HistoryError, LEVELS } from "../../../src/tools/check/index.ts";
import { MODEL_BY_NAME } from "../../../src/tools/check/models.ts";
import { solveBySearch } from "../../../src/tools/check/search/solve.ts";
import { atOnce, call, inTurn } from "./notation.ts";
import { generate, withStaleRead } from "./store.ts";

const judge = (events, consistency, more = {}) => check(events, { model: "rw-register", consistency, ...more });
const SESSIONS = ["read-your-writes", "monotonic-reads"];

test.each([
  ["a fresh read", ["0: w x 1", "1: r x 1"], []],
  ["a stale read", ["0: w x 1", "1: r x nil"], ["linearizable"]],
  [
    "each misses the other's write",
    ["0: w x 1", "1: w y 1", "0: r y nil", "1: r x nil"],
    ["linearizable", "sequential"],
  ],
  [
    "an effect without its cause",
    ["0: w x 1", "1: r x 1", "1: w y 1", "2: r y 1", "2: r x nil"],
    ["linearizable", "sequential", "causal"],
  ],
  [
    "a second write without the first",
    ["0: w x 1", "0: w y 1", "1: r y 1", "1: r x nil"],
    ["linearizable", "sequential", "causal", "fifo"],
  ],
  ["one's own write missed", ["0: w x 1", "0: r x nil"], ["linearizable", "sequential", "causal", "fifo", SESSIONS[0]]],
  [
    "a read that goes back",
    ["0: w x 1", "0: w x 2", "1: r x 2", "1: r x 1"],
    ["linearizable", "sequential", "causal", "fifo", SESSIONS[1]],
  ],
])("%s", (_, transactions, broken) => {
  const events = inTurn(...transactions);
  const { levels, verdict } = judge(events, undefined);
  const chain = ["linearizable", "sequential", "causal", "fifo", ...SESSIONS];
  expect(chain.filter((level) => levels?.[level] !== "valid")).toEqual(broken);
  expect(verdict).toBe(broken.length === 0 ? "valid" : "invalid");
  for (const level of LEVELS) expect(judge(events, level).verdict, level).toBe(levels?.[level]);
});

test("where values repeat, causal asks whether any choice of writers will do", () => {
  const effectFirst = ["0: w x 1", "1: r x 1", "1: w y 1", "2: r y 1", "2: r x nil"];
  const notSequential = ["4: w a 1", "5: w b 1", "4: r b nil", "5: r a nil"];
  expect(judge(inTurn(...effectFirst, ...notSequential, "3: w y 1"), "causal").verdict).toBe("valid");
  expect(judge(inTurn(...effectFirst, ...notSequential, "3: w x 1"), "causal").verdict).toBe("invalid");
});

test("causal is undecided if it turns on which of two equal appends was seen", () => {
  const events = inTurn("0: append x 1", "1: append x 1", "0: r x [1]", "1: r x [1]");
  expect(judge(events, "causal", { model: "list-append" }).verdict).toBe("undecided");
});

describe("eventual", () => {
  test.each([
    ["agreement after a stale read", ["0: w x 1", "1: w x 2", "2: r x 2", "2: r x 1", "3: r x 1"], "valid"],
    ["disagreement", ["0: w x 1", "1: w x 2", "2: r x 1", "3: r x 2"], "divergence"],
    ["agreement on nothing", ["0: w x 1", "1: r x nil"], "lost-write"],
    ["agreement on a failed write", ["0 fail: w x 1", "1: r x 1"], "G1a"],
    ["no read after the last write", ["0: w x 1", "1: r x 1", "0: w x 2"], "undecided"],
    ["a write in doubt between the final reads", ["0: w x 1", "1 info: w x 2", "2: r x 1", "3: r x 2"], "undecided"],
  ])("%s", (_, transactions, expected) => {
    const { anomaly, verdict } = judge(inTurn(...transactions), "eventual");
    expect(anomaly ?? verdict).toBe(expected);
  });

  test.each([
    ["ba", "valid"],
    ["a", "lost-write"],
    ["abc", "garbage-read"],
  ])("joined strings that end as %s", (final, expected) => {
    const events = [...call(0, "append", "a"), ...call(1, "append", "b"), ...call(2, "get", final)];
    const { anomaly, verdict } = judge(events, "eventual", { model: "kv" });
    expect(anomaly ?? verdict).toBe(expected);
  });
});

describe("the search", () => {
  test("says why a lock cannot be taken twice", () => {
    const { explanation } = judge([...call(0, "acquire"), ...call(1, "acquire")], "linearizable", { model: "mutex" });
    expect(explanation).toContain("T2 cannot come next: the lock is already held.");
  });

  test("says what the register held where it got stuck", () => {
    const events = [...call(0, "write", 1), ...call(0, "write", 1), ...call(0, "cas", [1, 2]), ...call(1, "read", 1)];
    const { explanation } = judge(events, "linearizable", { model: "cas-register" });
    expect(explanation).toContain("T6 cannot come next: it found 1 in the register, which is then 2.");
  });

  const overlapping = Array.from({ length: 40 }, (_, process) => `${process}: w x ${process % 2}`);
  const hopeless = [...atOnce(...overlapping), ...inTurn("0: r x 0", "0: r x 1")];

  test("is undecided when its time runs out", () => {
    expect(judge(hopeless, "linearizable", { timeoutMs: 20 })).toEqual({
      verdict: "undecided",
      explanation: ["Out of time after 0.02 s."],
    });
  });

  test("gives up when its memory runs out", () => {
    const model = MODEL_BY_NAME["rw-register"];
    const problem = { model, operations: operationsOf(hopeless, model.readSteps), isRealTime: true, precedences: [] };
    expect(() => solveBySearch(problem, new Deadline(Infinity), 1)).toThrow("The search outgrew its 1 MiB.");
  });

  test("does not try every order of operations that are alike", () => {
    const events = Array.from({ length: 100 }, (_, index) => call(index, index < 51 ? "acquire" : "release")).flat();
    expect(judge(events, "serializable", { model: "mutex" }).verdict).toBe("invalid");
  });

  test("finds a wrong key behind a hard one", () => {
    const wrong = inTurn("0: w y 1", "0: w y 1", "0: w y 2", "0: r y 1");
    expect(judge([...hopeless, ...wrong], "linearizable").verdict).toBe("invalid");
  });
});

describe("long histories", () => {
  const load = { seed: 7, transactions: 400, clients: 8, keys: 4, maxSteps: 4, faults: 0.15 };

  test.each(["rw-register", "list-append"] as const)("%s from a lagging replica is all but strict", (model) => {
    const events = generate({ ...load, model, lag: 30 });
    for (const level of LEVELS.filter((each) => each !== "eventual")) {
      const expected = level === "strict-serializable" || level === "linearizable" ? "invalid" : "valid";
      expect(judge(events, level, { model }).verdict, level).toBe(expected);
    }
  });

  test("one stale read in 20,000 transactions gets a counterexample of two", () => {
    const events = generate({ ...load, model: "list-append", transactions: 20_000 });
    expect(judge(events, "strict-serializable", { model: "list-append" }).verdict).toBe("valid");
    const { counterexample } = judge(withStaleRead(events), "strict-serializable", { model: "list-append" });
    expect(counterexample?.arrows.map(({ kind }) => kind).sort()).toEqual(["realtime", "rw"]);
  });
});

test("a witness is one order, or one for each observer", () => {
  const events = inTurn("0: w x 1", "1: r x nil", "2: r x 1");
  expect(judge(events, "sequential").witness).toBeUndefined();
  expect(judge(events, "sequential", { witness: true }).witness).toEqual([{ of: "all", order: [2, 0, 4] }]);
  expect(judge(events, "fifo", { witness: true }).witness).toEqual([
    { of: "process 1", order: [2, 0] },
    { of: "process 2", order: [0, 4] },
  ]);
});

test("an empty history meets every level", () => {
  for (const level of LEVELS) expect(judge([], level).verdict).toBe("valid");
});

test("options and events that make no sense are errors", () => {
  expect(() => judge([], "causal", { model: "mutex" })).toThrow("causal is not a level of the mutex model");
  expect(() => judge([], "snapshot")).toThrow(RangeError);
  expect(() => judge([], "fifo", { timeoutMs: Number.NaN })).toThrow(RangeError);
  expect(() => judge(inTurn("0: append x 1"), "fifo")).toThrow(HistoryError);
  expect(() => judge(inTurn("0: w x 1").slice(1), "fifo")).toThrow(
    "event 0: process 0 ends an operation that it did not",
  );
  expect(() => judge(atOnce("0: w x 1", "0: w x 2"), "fifo")).toThrow("event 1: process 0 invokes an operation before");
});
