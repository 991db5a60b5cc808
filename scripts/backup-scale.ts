/** `npm run test:backup`: the CLI's peak memory in an import, a backup and a restore, at two sizes. */
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { createWriteStream, mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import { startTidemark } from "../src/tools/local/testing.ts";

const SIZES = [100_000, 1_000_000];
/** Less than the larger backup, so that a run which kept its data would die. */
const HEAP_MB = 48;
const MOST_GROWTH = 1.25;
const REPORT_MEMORY = "data:text/javascript,process.on('exit',()=>console.error(process.resourceUsage().maxRSS))";

const folder = mkdtempSync(join(tmpdir(), "tidemark-backup-"));
const { url, token, stop } = await startTidemark();

async function cli(database: string, command: string, file: string): Promise<{ keys: number; peakMb: number }> {
  const main = join(import.meta.dirname, "../src/tools/cli/main.ts");
  const flags = [`--max-old-space-size=${HEAP_MB}`, "--max-semi-space-size=8", "--import", REPORT_MEMORY];
  const env = { TIDEMARK_URL: url, TIDEMARK_TOKEN: token, TIDEMARK_DB: database };
  const startedAtMs = performance.now();
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [...flags, main, command, file, "--json"], {
    env,
  });
  const { count, written } = JSON.parse(stdout);
  const result = { keys: count ?? written, peakMb: Math.round(Number(stderr) / 1024) };
  const seconds = ((performance.now() - startedAtMs) / 1000).toFixed(1);
  console.log(
    `${command}: ${result.keys} keys, ${Math.round(statSync(file).size / 1e6)} MB, ${seconds} s, peak ${result.peakMb} MB`,
  );
  return result;
}

function* records(count: number): Generator<string> {
  for (let n = 0; n < count; n++)
    yield `${JSON.stringify({ key: `key/${1e7 + n}`, value: { n, text: "x".repeat(40) } })}\n`;
}

try {
  const peaks: number[][] = [];
  for (const size of SIZES) {
    const [lines, saved] = [join(folder, "lines"), join(folder, "backup")];
    await pipeline(records(size), createWriteStream(lines));
    const runs = [
      await cli(`a${size}`, "import", lines),
      await cli(`a${size}`, "backup", saved),
      await cli(`b${size}`, "restore", saved),
    ];
    assert.deepEqual(
      runs.map(({ keys }) => keys),
      [size, size, size],
    );
    peaks.push(runs.map(({ peakMb }) => peakMb));
  }
  const [small = [], large = []] = peaks;
  for (const [index, peakMb] of large.entries())
    assert.ok(peakMb <= MOST_GROWTH * (small[index] ?? 0), "memory grew with the data");
} finally {
  await stop();
  rmSync(folder, { recursive: true, force: true });
}
