/**
 * `npm run test:release:breaks [-- NAME…]`: shows that the release tests can fail, by planting each break in a copy of
 * the source. A break renames something everywhere, so the copy still builds and agrees with itself.
 */
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, globSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join, relative } from "node:path";

interface Break {
  readonly name: string;
  /** The folder of `test/release` that has to notice. */
  readonly suite: "stored-data" | "programs" | "deploy";
  readonly sound: string;
  readonly broken: string;
}

interface Report {
  readonly testResults: { assertionResults: { status: string; fullName: string; failureMessages: string[] }[] }[];
}

const BREAKS: readonly Break[] = [
  { name: "a slate section", suite: "stored-data", sound: '"votes"', broken: '"promises"' },
  { name: "an object's name", suite: "stored-data", sound: '".registry"', broken: '".databases"' },
  { name: "a named lock's key", suite: "stored-data", sound: "}lock/", broken: "}locks/" },
  { name: "an exported function", suite: "programs", sound: "renderTimeline", broken: "drawTimeline" },
  { name: "an exported type", suite: "programs", sound: "HistoryOptions", broken: "PastOptions" },
  { name: "an optional argument's field", suite: "programs", sound: "lockAfter", broken: "locksAfter" },
  { name: "a field of a vote", suite: "deploy", sound: "preparedAt", broken: "votedAt" },
  { name: "a field of a prepare", suite: "deploy", sound: "isAnchor", broken: "keepsReceipt" },
];

const ROOT = join(import.meta.dirname, "..");
const TIMEOUT_MS = 15 * 60_000;

/** Runs a suite on the source in `copy`, and returns the first test that fails, with its message. */
function firstFailure(copy: string, suite: Break["suite"]): string | undefined {
  const output = join(copy, "report.json");
  rmSync(output, { force: true });
  const options = ["--bail=1", "--reporter=default", "--reporter=json", `--outputFile=${output}`];
  const { status, stdout, stderr } = spawnSync("npm", ["run", "test:release", "--", `release/${suite}/`, ...options], {
    cwd: ROOT,
    env: { ...process.env, TODAYS_SOURCE: copy },
    encoding: "utf8",
    timeout: TIMEOUT_MS,
  });
  if (status === 0) return undefined;
  const report: Report = existsSync(output) ? JSON.parse(readFileSync(output, "utf8")) : { testResults: [] };
  const failed = report.testResults.flatMap((file) => file.assertionResults).find((test) => test.status === "failed");
  // A copy that does not build fails every suite, which shows nothing.
  if (failed === undefined) throw new Error(`the tests did not run:\n${stdout}${stderr}`);
  return `${failed.fullName}\n        ${failed.failureMessages[0]?.split("\n")[0]?.slice(0, 110)}`;
}

function isCaught(copy: string, { name, suite, sound, broken }: Break): boolean {
  const sources = globSync(join(copy, "src/**/*.ts"))
    .map((path) => ({ path, text: readFileSync(path, "utf8") }))
    .filter(({ text }) => text.includes(sound));
  if (sources.length === 0) throw new Error(`cannot plant "${name}": ${sound} is nowhere in src/`);
  for (const { path, text } of sources) writeFileSync(path, text.replaceAll(sound, broken));
  const failure = firstFailure(copy, suite);
  for (const { path, text } of sources) writeFileSync(path, text);

  console.log(failure === undefined ? `MISSED  ${name}: ${suite} passed` : `caught  ${name}\n        by ${failure}`);
  return failure !== undefined;
}

function isSource(path: string): boolean {
  return !/^(\.|(node_modules|dist)$)/.test(relative(ROOT, path)) && !basename(path).includes(".generated.");
}

const wanted = process.argv.slice(2);
const breaks = BREAKS.filter(({ name }) => wanted.length === 0 || wanted.some((part) => name.includes(part)));
if (breaks.length === 0) throw new Error(`no such break; they are:\n${BREAKS.map(({ name }) => name).join("\n")}`);

const copy = mkdtempSync(join(tmpdir(), "tidemark-breaks-"));
try {
  cpSync(ROOT, copy, { recursive: true, filter: isSource });
  for (const suite of new Set(breaks.map(({ suite }) => suite))) {
    const failure = firstFailure(copy, suite);
    if (failure !== undefined) throw new Error(`${suite} fails without a planted break: ${failure}`);
  }
  const caught = breaks.filter((each) => isCaught(copy, each)).length;
  console.log(`${caught} of ${breaks.length} planted breaks were caught`);
  process.exitCode = caught === breaks.length ? 0 : 1;
} finally {
  rmSync(copy, { recursive: true, force: true });
}
