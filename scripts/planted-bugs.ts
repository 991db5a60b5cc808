/** `npm run sim:bugs [-- NAME…]`: shows that the simulator can fail, by planting each bug in a copy of the source. */
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { BUGS, type Bug } from "../test/sim/bugs.ts";

const ROOT = join(import.meta.dirname, "..");
const MOST_SEEDS = Number(process.env.MOST_SEEDS ?? 10_000);
const TIMEOUT_MS = 30 * 60_000;

/** Runs the simulator in `copy`, and returns the first seed that fails, with its report. */
function firstFailure(copy: string, ...options: string[]): { seed: string; report: string } | undefined {
  const command = [join(copy, "scripts/sim.ts"), ...options];
  const { status, stdout, stderr } = spawnSync(process.execPath, command, { encoding: "utf8", timeout: TIMEOUT_MS });
  const [, seed, report] = /^seed (\d+) failed (.*)/m.exec(stdout) ?? [];
  if (seed !== undefined && report !== undefined) return { seed, report };
  if (status !== 0 && !stdout.includes(" 0 failed")) throw new Error(`the simulator did not run:\n${stdout}${stderr}`);
  return undefined;
}

/** Runs a file of scripted tests in `copy`, and returns the name of the first that fails. */
function failedScript(copy: string, script: string): string | undefined {
  const command = [join(ROOT, "node_modules/vitest/vitest.mjs"), "run", "--project", "node", script];
  const env = { ...process.env, NO_COLOR: "1" };
  const { status, stdout, stderr } = spawnSync(process.execPath, command, {
    cwd: copy,
    env,
    encoding: "utf8",
    timeout: TIMEOUT_MS,
  });
  const [, name] = /× (.*) \d+ms$/m.exec(stdout) ?? [];
  if (name === undefined && status !== 0) throw new Error(`the tests did not run:\n${stdout}${stderr}`);
  return name;
}

function withBug<T>(copy: string, { name, file, sound, broken }: Bug, run: () => T): T {
  const path = join(copy, file);
  const source = readFileSync(path, "utf8");
  const pieces = source.split(sound);
  if (pieces.length !== 2) throw new Error(`cannot plant "${name}": its text occurs ${pieces.length - 1} times`);
  writeFileSync(path, pieces.join(broken));
  const result = run();
  writeFileSync(path, source);
  return result;
}

function isCaughtByScript(copy: string, bug: Bug, script: string): boolean {
  if (failedScript(copy, script) !== undefined) throw new Error(`${script} fails without a planted bug`);
  const failed = withBug(copy, bug, () => failedScript(copy, script));
  console.log(
    failed === undefined ? `MISSED  ${bug.name}: ${script} passed` : `caught  ${bug.name}\n        by "${failed}"`,
  );
  return failed !== undefined;
}

function isCaught(copy: string, bug: Bug): boolean {
  const { name, isGrouped, hasObjects, script } = bug;
  if (script !== undefined) return isCaughtByScript(copy, bug, script);
  const mode = [...(isGrouped ? ["--groups"] : []), ...(hasObjects ? ["--objects"] : [])];
  const failure = withBug(copy, bug, () => firstFailure(copy, ...mode, "--bail", "--seeds", String(MOST_SEEDS)));
  if (failure === undefined) {
    console.log(`MISSED  ${name}: ${MOST_SEEDS} seeds passed`);
    return false;
  }
  if (firstFailure(copy, ...mode, "--seed", failure.seed) !== undefined) {
    throw new Error(`seed ${failure.seed} fails without a planted bug`);
  }
  console.log(`caught  ${name}\n        seed ${failure.seed}, by ${failure.report.slice(0, 110)}`);
  return true;
}

const wanted = process.argv.slice(2);
const bugs = BUGS.filter(({ name }) => wanted.length === 0 || wanted.some((part) => name.includes(part)));
if (bugs.length === 0) throw new Error(`no such bug; they are:\n${BUGS.map(({ name }) => name).join("\n")}`);

const copy = mkdtempSync(join(tmpdir(), "tidemark-bugs-"));
try {
  for (const name of [
    "package.json",
    "vitest.config.ts",
    "wrangler.toml",
    "durable-objects",
    "scripts",
    "src",
    "test",
  ]) {
    cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  }
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"), "junction");
  const caught = bugs.filter((bug) => isCaught(copy, bug)).length;
  console.log(`${caught} of ${bugs.length} planted bugs were caught`);
  process.exitCode = caught === bugs.length ? 0 : 1;
} finally {
  rmSync(copy, { recursive: true, force: true });
}
