/** For a longer run: VITE_CAPTURE_RUNS=3000 VITE_CAPTURE_SEED=2 vitest run --project workerd capture-property */
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { cases } from "./support/generator.ts";
import { dump, objectWith, outcomeOf } from "./support/storage.ts";

const RUNS = Number(import.meta.env.VITE_CAPTURE_RUNS ?? 60);
const SEED = Number(import.meta.env.VITE_CAPTURE_SEED ?? 3);
const AT_ONCE = 4;

/** The method catches every failure and goes on, since a statement that fails may have kept some rows. */
function perform(storage, step) {
  outcomeOf(() => {
    if (typeof step === "string") return storage.sql.exec(step).toArray();
    if (step.key) return step.value === null ? storage.kv.delete(step.key) : storage.kv.put(step.key, step.value);
    storage.transactionSync(() => {
      for (const inner of step.steps) perform(storage, inner);
      if (step.isUndone) throw new Error("undone");
    });
  });
}

/** A first row is left out if it breaks a key. SQLite's own count of those can be wrong, and would reset the object. */
function fill(storage, rows) {
  storage.sql.exec("PRAGMA defer_foreign_keys = ON");
  for (const row of rows)
    outcomeOf(() =>
      storage.transactionSync(() => {
        storage.sql.exec(row);
        if (storage.sql.exec("PRAGMA foreign_key_check").toArray().length > 0) throw new Error("broken");
      }),
    );
  storage.sql.exec("PRAGMA defer_foreign_keys = OFF");
  return dump(storage);
}

function differencesIn({ actual, expected }) {
  if (JSON.stringify(actual) === JSON.stringify(expected)) return [];
  if (typeof actual !== "object" || typeof expected !== "object" || !actual || !expected || actual.rows)
    return [{ actual, expected }];
  return Object.keys({ ...actual, ...expected }).flatMap((part) =>
    differencesIn({ actual: actual[part], expected: expected[part] }).map((difference) => ({ part, ...difference })),
  );
}

async function verdictOn({ schema, rows, calls }) {
  const object = await objectWith(schema.join(";"));
  const before = await object.direct((storage) => fill(storage, rows));
  const methods = calls.map((steps) => (storage) => {
    const found = dump(storage);
    for (const step of steps) perform(storage, step);
    return { found, left: dump(storage) };
  });
  const seen = await object.transact(...methods).catch((error) => error);
  const after = await object.dump();
  if (seen instanceof Error) {
    expect(seen).toMatchObject({ code: "invalid_request", message: expect.stringContaining("cannot be part of") });
    expect(after).toEqual(before);
    return `refused: ${seen.message.replace(/.*?transaction: /, "").replace(/"\w+"|(?<=triggers )\(.*\)/g, "…")}`;
  }
  expect([...seen.map(({ found }) => found), after]).toEqual([before, ...seen.map(({ left }) => left)]);
  return JSON.stringify(after) === JSON.stringify(before) ? "equal, with no change" : "equal";
}

it("commits what the calls saw, or refuses them and changes nothing", { timeout: 60_000 + 500 * RUNS }, async () => {
  const counts = {};
  const wrong = [];
  const judge = async (generated) => {
    const verdict = await verdictOn(generated).catch((error) => {
      wrong.push({ generated, message: error.message, differences: differencesIn(error) });
      return "wrong";
    });
    counts[verdict] = (counts[verdict] ?? 0) + 1;
  };
  const all = await fc.sample(cases, { seed: SEED, numRuns: RUNS });
  while (all.length > 0) await Promise.all(all.splice(0, AT_ONCE).map(judge));
  if (import.meta.env.VITE_CAPTURE_RUNS) console.log(counts);
  if (wrong.length > 0) expect.fail(wrong.map((fault) => JSON.stringify(fault)).join("\n"));
  const refused = Object.entries(counts).filter(([verdict]) => verdict.startsWith("refused"));
  expect(refused.reduce((sum, [, count]) => sum + count, 0)).toBeLessThan(0.15 * RUNS);
  expect(counts.equal).toBeGreaterThan(0.7 * RUNS);
});
