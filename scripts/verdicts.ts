/**
 * Checks histories whose verdicts are known: `npm run verdicts -- FOLDER`. The folder's verdicts.tsv has a header, then
 * a file, a model, a level and a verdict on each row.
 */
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { check, type Level, type ModelName, parseHistory } from "../src/tools/check/index.ts";

const BUDGET_MS = 30_000;

const [argument, ...extra] = process.argv.slice(2);
if (argument === undefined || extra.length > 0) {
  console.error("usage: npm run verdicts -- FOLDER");
  process.exit(2);
}
const folder = resolve(process.env.INIT_CWD ?? ".", argument);
const rows = readFileSync(join(folder, "verdicts.tsv"), "utf8").trim().split(/\r?\n/).slice(1);

function verdictOf(file: string, model: string, level: string): string {
  try {
    const events = parseHistory(readFileSync(join(folder, file)));
    return check(events, { model: model as ModelName, consistency: level as Level, timeoutMs: BUDGET_MS }).verdict;
  } catch (error) {
    return String(error);
  }
}

const sources: Record<string, { rows: number; reproduced: number; ms: number }> = {};
let differences = 0;
for (const row of rows) {
  const [file = "", model = "", level = "", expected] = row.split("\t");
  const startedAt = performance.now();
  const verdict = verdictOf(file, model, level);
  const [name = ""] = file.split("/");
  const source = sources[name] ?? { rows: 0, reproduced: 0, ms: 0 };
  sources[name] = source;
  source.rows++;
  source.ms += Math.round(performance.now() - startedAt);
  if (verdict === expected) source.reproduced++;
  else {
    differences++;
    console.error(`${file}, ${level}: expected ${expected}, got ${verdict}`);
  }
}

const elapsedMs = performance.now();
console.table(sources);
console.log(`${rows.length - differences} of ${rows.length} verdicts reproduced in ${(elapsedMs / 1000).toFixed(1)} s`);
if (elapsedMs > BUDGET_MS) console.error(`That is over the budget of ${BUDGET_MS / 1000} s.`);
if (differences > 0 || rows.length === 0 || elapsedMs > BUDGET_MS) process.exitCode = 1;
