/** `npm run model [-- NAME…]`: checks the Promela model in spec/ with Spin, and fails unless every run ends as it should. */
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

interface Run {
  readonly name: string;
  /** Preprocessor symbols for the model. */
  readonly defines: string;
  /** The flag whose assertion must fail. Without one, the search must visit every state and find nothing. */
  readonly finds?: string;
  /** Long enough to repay an optimising build. */
  readonly isLarge?: boolean;
}

interface Search {
  readonly states: number;
  readonly megabytes: number;
  readonly found: string | undefined;
}

const SPEC = join(import.meta.dirname, "..", "spec");
const TIMEOUT_MS = 120_000;
const MEMORY_MB = 2000;
const DEPTH = 10_000;

function finding(name: string, defines: string, finds: string): Run {
  return { name, defines: `${defines} FIND=${finds}`, finds };
}

const RUNS: readonly Run[] = [
  { name: "2PC is safe and can recover", defines: "PHASES=2 PROGRESS" },
  { name: "3PC is safe and can recover", defines: "BALLOTS=3 PROGRESS SYMMETRY", isLarge: true },
  { name: "3PC likewise, with no symmetry reduction", defines: "BALLOTS=2 PROGRESS", isLarge: true },

  finding("2PC can commit and forget", "PHASES=2", "all_forgotten"),
  finding("2PC can abort", "PHASES=2", "all_aborted"),
  finding("3PC can commit and forget", "PHASES=3", "all_forgotten"),
  finding("3PC can abort", "PHASES=3", "all_aborted"),
  { name: "2PC frees nobody with the coordinator gone", defines: "PHASES=2 COORDINATOR_GONE FIND=one_freed" },
  {
    name: "2PC cannot recover without its coordinator",
    defines: "PHASES=2 COORDINATOR_GONE PROGRESS",
    finds: "left_locked",
  },
  finding("3PC frees all with the coordinator gone", "COORDINATOR_GONE", "all_freed"),

  { name: "broken: the textbook timeout rule", defines: "TEXTBOOK_TIMEOUT BALLOTS=0", finds: "split_decision" },
  { name: "broken: aborting without proposing it", defines: "ABORT_OUTRIGHT", finds: "split_decision" },
  finding("broken: 2PC forgets early", "PHASES=2 FORGET_EARLY", "split_decision"),
  finding("broken: 3PC forgets early", "FORGET_EARLY", "split_decision"),
  finding("broken: presuming abort bars no vote", "NO_BAR", "split_decision"),
  finding("broken: stale answers are heeded", "HEED_STALE", "split_decision"),
  finding("broken: a finished attempt can vote again", "PHASES=2 NO_MEMO", "applied_twice"),
];

/** Returns what the command printed. */
function execute(folder: string, command: string, args: readonly string[]): string {
  const options = { cwd: folder, encoding: "utf8", timeout: TIMEOUT_MS, killSignal: "SIGKILL" } as const;
  const { error, status, signal, stdout, stderr } = spawnSync(command, args, options);
  if (error !== undefined) throw new Error(`${command} did not finish: ${error.message}`);
  if (status !== 0) throw new Error(`${command} ended with ${signal ?? `status ${status}`}:\n${stdout}${stderr}`);
  return stdout;
}

/** The verifier exits with 0 whatever happened, and says "errors: 0" even when it gave up, so its report is read closely. */
function readReport(report: string): Search {
  const cutShort = /.*(max search depth too small|out of memory|reached -DMEMLIM|VECTORSZ).*/.exec(report);
  if (cutShort !== null) throw new Error(`the search was cut short: ${cutShort[0]}`);
  const errors = /errors: (\d+)/.exec(report)?.[1];
  const states = /(\S+) states, stored/.exec(report)?.[1];
  const megabytes = /(\S+)\s+total actual memory usage/.exec(report)?.[1];
  const found = /assertion violated\s+!\((\w+)\)/.exec(report)?.[1];
  const isWhole = errors === "0" && !report.includes("Search not completed");
  const isExact = report.includes("Full statespace search");
  if (states === undefined || megabytes === undefined || !isExact || (found === undefined && !isWhole)) {
    throw new Error(`the search was neither exhaustive nor ended by an assertion:\n${report}`);
  }
  return { states: Number(states), megabytes: Number(megabytes), found };
}

function search({ defines, isLarge }: Run): Search {
  const folder = mkdtempSync(join(tmpdir(), "tidemark-model-"));
  try {
    cpSync(SPEC, folder, { recursive: true });
    execute(folder, "spin", [...defines.split(" ").map((symbol) => `-D${symbol}`), "-a", "commit.pml"]);
    // Every step touches shared state, so partial-order reduction would gain nothing.
    const build = ["-w", "-DSAFETY", "-DNOREDUCE", "-DNOFAIR", `-DMEMLIM=${MEMORY_MB}`];
    execute(folder, "gcc", [isLarge ? "-O2" : "-O0", ...build, "-o", "pan", "pan.c"]);
    // -E: the processes never end, and a state with no step left is no fault. -n: no list of unreached code.
    return readReport(execute(folder, join(folder, "pan"), ["-E", "-n", `-m${DEPTH}`, isLarge ? "-w22" : "-w18"]));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function secondsSince(start: number): string {
  return `${((performance.now() - start) / 1000).toFixed(1)} s`;
}

function describe(found: string | undefined): string {
  return found === undefined ? "holds" : `finds ${found}`;
}

function passes(run: Run): boolean {
  const start = performance.now();
  try {
    const { states, megabytes, found } = search(run);
    const isExpected = found === run.finds;
    const columns = [
      isExpected ? "ok  " : "FAIL",
      run.name.padEnd(43),
      describe(found).padEnd(20),
      `${states.toLocaleString("en-US")} states`.padStart(16),
      `${Math.ceil(megabytes)} MB`.padStart(7),
      secondsSince(start).padStart(7),
    ];
    console.log(columns.join(" "));
    if (!isExpected) console.log(`     expected: ${describe(run.finds)}, with ${run.defines}`);
    return isExpected;
  } catch (error) {
    console.log(`FAIL ${run.name}: ${error instanceof Error ? error.message : error}`);
    return false;
  }
}

function main(wanted: readonly string[]): number {
  const missing = Object.entries({ spin: "-V", gcc: "--version" })
    .filter(([tool, flag]) => spawnSync(tool, [flag]).error !== undefined)
    .map(([tool]) => tool);
  if (missing.length > 0) {
    console.error(`Checking the model needs Spin and gcc. Not on the PATH: ${missing.join(", ")}.`);
    console.error("Debian or Ubuntu: sudo apt-get install spin gcc libc6-dev");
    console.error("macOS: xcode-select --install; brew install spin");
    return 2;
  }
  const runs = RUNS.filter(({ name }) => wanted.length === 0 || wanted.some((part) => name.includes(part)));
  if (runs.length === 0) {
    console.error(`No such run. They are:\n${RUNS.map(({ name }) => name).join("\n")}`);
    return 2;
  }
  const start = performance.now();
  const passed = runs.filter(passes).length;
  console.log(`${passed} of ${runs.length} runs ended as expected, in ${secondsSince(start)}`);
  return passed === runs.length ? 0 : 1;
}

process.exitCode = main(process.argv.slice(2));
