import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Deadline } from "../../../src/tools/check/budget.ts";
import { solveByGraph } from "../../../src/tools/check/graph/solve.ts";
import { operationsOf } from "../../../src/tools/check/history.ts";
import { check } from "../../../src/tools/check/index.ts";
import { MODEL_BY_NAME } from "../../../src/tools/check/models.ts";
import { solveBySearch } from "../../../src/tools/check/search/solve.ts";
import { atOnce } from "./notation.ts";

const numRuns = Number(process.env.CHECK_RUNS ?? 400);
const VARIABLES = 6;

/**
 * A history that is serializable exactly if the formula can be satisfied. A variable is the order of two blind writes.
 * A clause is a ring of transactions with a gap for each literal, and the order that makes it false closes that gap.
 */
function encode(clauses) {
  const steps = new Map();
  const add = (name, step) => steps.set(name, [...(steps.get(name) ?? []), step]);
  const precede = (a, b) => {
    add(a, `w ${a}>${b} 1`);
    add(b, `r ${a}>${b} 1`);
  };
  // Either `a` comes before `b`, or `c` before `d`, according to which of `b` and `d` wrote the key first.
  const either = (key, [a, b], [c, d]) => {
    add(d, `w ${key} 1`);
    add(a, `r ${key} 1`);
    add(b, `w ${key} 2`);
    add(c, `r ${key} 2`);
  };
  const gap = (name) => [`${name}.from`, `${name}.to`];
  const conflict = ([a, b], [c, d]) => {
    precede(b, c);
    precede(d, a);
  };
  for (let variable = 0; variable < VARIABLES; variable++) {
    either(`v${variable}`, gap(`${variable}true`), gap(`${variable}false`));
  }
  clauses.forEach((clause, c) => {
    clause.forEach(([variable, sign], l) => {
      either(`c${c}.${l}`, gap(`${c}.${l}holds`), gap(`${c}.${l}fails`));
      conflict(gap(`${c}.${l}holds`), gap(`${variable}${!sign}`));
      precede(`${c}.${l}fails.to`, `${c}.${(l + 1) % clause.length}fails.from`);
    });
  });
  return atOnce(...[...steps.values()].map((each, process) => `${process}: ${each.join(", ")}`));
}

test("the search for write orders backtracks far enough to decide 3-SAT", () => {
  const literal = fc.tuple(fc.nat(VARIABLES - 1), fc.boolean());
  const formula = fc.array(fc.tuple(literal, literal, literal), { minLength: 18, maxLength: 30 });
  const verdicts = new Set();
  const property = fc.property(fc.noBias(formula), (clauses) => {
    const satisfies = (bits) => clauses.every((clause) => clause.some(([v, sign]) => ((bits >> v) & 1) === +sign));
    const isSatisfiable = Array.from({ length: 2 ** VARIABLES }, (_, bits) => bits).some(satisfies);
    const { verdict } = check(encode(clauses), { model: "rw-register", consistency: "serializable" });
    verdicts.add(verdict);
    expect(verdict).toBe(isSatisfiable ? "valid" : "invalid");
  });
  fc.assert(property, { seed: 1, numRuns: numRuns / 10 });
  expect(verdicts.size).toBe(2);
});

test("the graph and the memoised search agree on histories too long for brute force", () => {
  const plan = fc.record({
    writes: fc.subarray([0, 1, 2], { maxLength: 2 }),
    reads: fc.array(fc.nat(99), { maxLength: 2 }),
  });
  const model = MODEL_BY_NAME["rw-register"];
  const verdicts = new Set();
  const property = fc.property(fc.noBias(fc.array(plan, { minLength: 10, maxLength: 13 })), (plans) => {
    const written = plans.flatMap(({ writes }, process) => writes.map((key) => ({ key, process })));
    const transactions = plans.map(({ writes, reads }, process) => {
      const sources = reads.flatMap((pick) => written[pick % written.length] ?? []);
      const seen = sources.filter(({ key }) => !writes.includes(key)).map((x) => `r ${x.key} ${x.process}`);
      return `${process}: ${["r unused nil", ...seen, ...writes.map((key) => `w ${key} ${process}`)].join(", ")}`;
    });
    const operations = operationsOf(atOnce(...transactions), model.readSteps);
    const problem = { model, operations, isRealTime: false, precedences: [] };
    const { verdict } = solveBySearch(problem, new Deadline(Infinity));
    verdicts.add(verdict);
    expect(solveByGraph(problem, new Deadline(Infinity))?.verdict).toBe(verdict);
  });
  fc.assert(property, { seed: 1, numRuns: numRuns / 2 });
  expect(verdicts.size).toBe(2);
});
