import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { check, LEVELS } from "../../../src/tools/check/index.ts";
import { histories } from "./arbitrary.ts";
import { inProcess, inRealTime, meets, operationsIn, run } from "./brute-force.ts";

const numRuns = Number(process.env.CHECK_RUNS ?? 400);
const ONE_ORDER = { linearizable: inRealTime, sequential: inProcess, serializable: () => false };

const CASES = [
  ["rw-register", "single steps, unique values", { isUnique: true }],
  ["rw-register", "single steps, repeated values", { isUnique: false }],
  ["rw-register", "transactions, unique values", { isUnique: true, maxSteps: 3 }],
  ["rw-register", "transactions, repeated values", { isUnique: false, maxSteps: 2 }],
  ["list-append", "single steps", { isUnique: true }],
  ["list-append", "transactions, unique elements", { isUnique: true, maxSteps: 3 }],
  ["list-append", "transactions, repeated elements", { isUnique: false, maxSteps: 2 }],
  ["cas-register", "unique values", { isUnique: true }],
  ["cas-register", "repeated values", { isUnique: false }],
  ["kv", "puts", { isUnique: true }],
  ["kv", "puts and appends", { isUnique: false }],
  ["mutex", "one lock", { isUnique: false }],
] as const;

function expectLegal(events, model, order, precedes) {
  const operations = operationsIn(events);
  const placed = order.map((id) => operations.find(({ start }) => start === id));
  expect(new Set(order).size).toBe(order.length);
  expect(operations.filter((each) => each.isOk && !placed.includes(each))).toEqual([]);
  expect(placed.some((a, index) => placed.slice(index + 1).some((b) => precedes(b, a)))).toBe(false);
  expect(placed.reduce((state, operation) => state && run(model, state, operation), {})).toBeDefined();
}

describe.each(CASES)("%s: %s", (model, _, shape) => {
  // Happens-before is not defined where a read cannot say which of two equal appends it saw.
  const hasRepeatedAppends = !shape.isUnique && (model === "kv" || model === "list-append");
  const levels = LEVELS.filter((level) => {
    if (model === "mutex") return level in ONE_ORDER;
    if (hasRepeatedAppends && (level === "causal" || (level === "eventual" && model === "kv"))) return false;
    return level !== "strict-serializable";
  });

  test.each(levels)("%s agrees with brute force", (consistency) => {
    const verdicts = new Set();
    const property = fc.property(histories(model, { ...shape, endsQuietly: consistency === "eventual" }), (events) => {
      const { verdict, witness, explanation } = check(events, { model, consistency, witness: true });
      verdicts.add(verdict);
      if (verdict === "undecided") expect(explanation[0]).toMatch(/^No read began after the last write/);
      expect(verdict !== "invalid").toBe(meets(events, model, consistency));
      expect(explanation.join("\n")).not.toContain("undefined");
      if (witness && consistency in ONE_ORDER) expectLegal(events, model, witness[0].order, ONE_ORDER[consistency]);
    });
    fc.assert(property, { seed: 1, numRuns });
    expect([...verdicts]).toEqual(expect.arrayContaining(["valid", "invalid"]));
  });
});
