/** `npm run sim`: runs many seeds of the simulator on every core, or replays one. */
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { parseArgs } from "node:util";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { addCounts, coverage } from "../test/sim/coverage.ts";
import { type Run, type RunOptions, simulate } from "../test/sim/simulate.ts";

const USAGE = `Usage: npm run sim -- [--seeds N] [--from N] [--bail] [--groups] [--objects]
       npm run sim -- --seed N [--trace] [--groups] [--objects]

  --seeds N  how many seeds to run (default 10000)
  --from N   the first of them (default 1)
  --bail     stop at the first failure
  --groups   with quorum and chain replication, and the loss of regions
  --objects  with a user's own objects in the transactions
  --seed N   replay one seed exactly
  --trace    print everything that happens in it`;

/** A sweep at least this long must hit every fault and every path. */
const SEEDS_FOR_COVERAGE = 1000;

function report({ seed, failure }: Run): void {
  if (failure !== undefined) console.log(`seed ${seed} failed ${failure.judge}: ${failure.message}`);
}

async function sweep(from: number, seeds: number, shouldBail: boolean, options: RunOptions): Promise<boolean> {
  const total = new Map<string, number>();
  let next = from;
  let failed = 0;
  const work = async (): Promise<void> => {
    const worker = new Worker(import.meta.filename);
    while (next < from + seeds && !(shouldBail && failed > 0)) {
      worker.postMessage({ seed: next++, options });
      const [run]: Run[] = await once(worker, "message");
      if (run === undefined) continue;
      addCounts(total, run.counts);
      report(run);
      if (run.failure !== undefined) failed++;
    }
    await worker.terminate();
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));

  const hits = coverage(total, options);
  if (!shouldBail) for (const [label, count] of hits) console.log(`${String(count).padStart(10)}  ${label}`);
  const missed = next - from < SEEDS_FOR_COVERAGE ? [] : hits.filter(([, count]) => count === 0);
  if (missed.length > 0) console.log(`never hit: ${missed.map(([label]) => label).join("; ")}`);
  console.log(`${next - from - failed} passed, ${failed} failed`);
  return failed === 0 && missed.length === 0;
}

function count(name: string, text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new Error(`--${name}: expected a whole number`);
}

async function main(): Promise<boolean> {
  const { values } = parseArgs({
    options: {
      seed: { type: "string" },
      seeds: { type: "string", default: "10000" },
      from: { type: "string", default: "1" },
      bail: { type: "boolean", default: false },
      groups: { type: "boolean", default: false },
      objects: { type: "boolean", default: false },
      trace: { type: "boolean" },
      help: { type: "boolean", short: "h" },
    },
  });
  if (values.help || (values.trace && values.seed === undefined)) {
    console.log(USAGE);
    return values.help === true;
  }
  const options = { isGrouped: values.groups, hasObjects: values.objects };
  if (values.seed === undefined)
    return sweep(count("from", values.from), count("seeds", values.seeds), values.bail, options);
  const run = await simulate(count("seed", values.seed), {
    trace: values.trace ? console.log : undefined,
    ...options,
  });
  report(run);
  if (run.failure === undefined) console.log(`seed ${run.seed} passed`);
  return run.failure === undefined;
}

if (isMainThread) {
  try {
    process.exitCode = (await main()) ? 0 : 1;
  } catch (error) {
    console.error(error instanceof Error ? error.message : error);
    process.exitCode = 2;
  }
} else {
  parentPort?.on("message", async ({ seed, options }: { seed: number; options: RunOptions }) =>
    parentPort?.postMessage(await simulate(seed, options)),
  );
}
