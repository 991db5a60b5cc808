/** `npm run bench`. The method is in docs/performance.md. */
import { availableParallelism, cpus } from "node:os";
import { Argument, Command, InvalidArgumentError } from "commander";
import { buildWorker } from "../scripts/build-worker.ts";
import { Lab } from "./lab.ts";
import type { Pace } from "./measure.ts";
import { Report } from "./report.ts";
import { hotAccount } from "./simulated/hot-account.ts";
import { distance, levels, modes, reordering, scale } from "./simulated/scale.ts";
import { baselines } from "./suites/baselines.ts";
import { costs } from "./suites/costs.ts";
import { embedded } from "./suites/embedded.ts";
import { hot } from "./suites/hot.ts";
import { objects } from "./suites/objects.ts";
import { overload } from "./suites/overload.ts";
import { probes } from "./suites/probes.ts";
import { latency, locking, participants } from "./suites/protocols.ts";
import { replication } from "./suites/replication.ts";
import { sizes } from "./suites/sizes.ts";
import { smallbank } from "./suites/smallbank.ts";
import { splitting } from "./suites/splitting.ts";

const SUITES: Record<string, (lab: Lab) => Promise<void>> = {
  baselines,
  embedded,
  objects,
  hot,
  smallbank,
  probes,
  latency,
  costs,
  participants,
  locking,
  sizes,
  overload,
  splitting,
  replication,
  scale,
  "hot-account": hotAccount,
  distance,
  levels,
  modes,
  reordering,
};

function numberFrom(least: number, most: number): (text: string) => number {
  return (text) => {
    if (Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Expected a number from ${least} to ${most}.`);
  };
}

async function run(names: string[], pace: Pace): Promise<void> {
  const { rounds, seconds } = pace;
  console.log(`${availableParallelism()} × ${cpus()[0]?.model}; medians of ${rounds} rounds of ${seconds} s`);
  const built = await buildWorker();
  const report = new Report();
  for (const [name, suite] of Object.entries(SUITES)) {
    if (names.length > 0 && !names.includes(name)) continue;
    const lab = new Lab(built, pace, report);
    await suite(lab).finally(() => lab.close());
  }
  report.summary();
}

await new Command("npm run bench --")
  .description("Measure Tidemark in local workerd, and in the simulator. Every suite checks its data afterwards.")
  .addArgument(new Argument("[suites...]", "the suites to run; the default is all").choices(Object.keys(SUITES)))
  .option("--rounds <n>", "rounds of each measurement", numberFrom(1, 99), 3)
  .option("--seconds <n>", "the length of a round", numberFrom(0.1, 60), 1.5)
  .action(run)
  .parseAsync();
