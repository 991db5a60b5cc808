/**
 * Times `tidemark check` on a large list-append history, as it is and with one stale read planted in it:
 * `node scripts/check-scale.ts [TRANSACTIONS]`. Each check is a process of its own, so its peak memory is its own too.
 */
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { HistoryEvent } from "../src/tools/check/index.ts";
import { toEdn } from "../test/tools/check/notation.ts";
import { generate, withStaleRead } from "../test/tools/check/store.ts";

const BUDGET = { seconds: 10, bytes: 1e9 };
const CLI = join(import.meta.dirname, "../src/tools/cli/main.ts");
const REPORT_PEAK = 'data:text/javascript,process.on("exit", () => console.error(process.resourceUsage().maxRSS))';
const FORMATS = { JSON: (event: HistoryEvent) => JSON.stringify(event), EDN: toEdn };

function measure(file: string) {
  const flags = ["--model", "list-append", "--consistency", "strict-serializable"];
  const startedAt = performance.now();
  const run = spawnSync(process.execPath, ["--import", REPORT_PEAK, CLI, "check", file, ...flags], {
    encoding: "utf8",
  });
  const [heading = "", reason = ""] = run.stdout.split("\n");
  return {
    verdict: heading.slice(file.length + 2) || run.stderr,
    anomaly: /^ {2}([\w-]+):/.exec(reason)?.[1] ?? "",
    seconds: (performance.now() - startedAt) / 1000,
    bytes: Number(run.stderr.trim().split("\n").at(-1)) * 1024,
  };
}

const transactions = Number(process.argv[2] ?? 100_000);
if (!Number.isInteger(transactions) || transactions < 100) {
  console.error("usage: node scripts/check-scale.ts [TRANSACTIONS, at least 100]");
  process.exit(2);
}
const valid = generate({
  model: "list-append",
  seed: 1,
  transactions,
  clients: 20,
  keys: 10,
  maxSteps: 6,
  faults: 0.02,
});
const folder = mkdtempSync(join(tmpdir(), "tidemark-scale-"));
try {
  const rows = Object.entries({ valid, invalid: withStaleRead(valid) }).flatMap(([expected, events]) =>
    Object.entries(FORMATS).map(([format, write]) => {
      const file = join(folder, "history");
      writeFileSync(file, events.map((event) => write(event)).join("\n"));
      const { verdict, anomaly, seconds, bytes } = measure(file);
      const passed = verdict === expected && seconds < BUDGET.seconds && bytes < BUDGET.bytes;
      if (!passed) process.exitCode = 1;
      const [fileMB, peakMB] = [statSync(file).size, bytes].map((size) => Math.round(size / 1e6));
      return { transactions, format, fileMB, verdict, anomaly, seconds: Number(seconds.toFixed(1)), peakMB, passed };
    }),
  );
  console.table(rows);
} finally {
  rmSync(folder, { recursive: true });
}
