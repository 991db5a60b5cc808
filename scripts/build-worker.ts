import { execFile } from "node:child_process";
import { mkdtemp, readdir, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import type { BuiltWorker } from "../src/tools/local/miniflare.ts";

export const ROOT: string = join(import.meta.dirname, "..");

/** Bundles the Worker that a wrangler configuration describes, just as `wrangler deploy` would. */
export async function buildWorker(config: string = join(ROOT, "wrangler.toml")): Promise<BuiltWorker> {
  const outdir = await mkdtemp(join(tmpdir(), "tidemark-build-"));
  try {
    const cli = join(ROOT, "node_modules/wrangler/bin/wrangler.js");
    const env = { ...process.env, WRANGLER_SEND_METRICS: "false", WRANGLER_HIDE_BANNER: "true" };
    const [wrangler] = await Promise.all([
      import("wrangler"),
      promisify(execFile)(process.execPath, [cli, "deploy", "--dry-run", "--config", config, "--outdir", outdir], {
        env,
      }),
    ]);
    const bundle = (await readdir(outdir)).find((name) => name.endsWith(".js"));
    if (bundle === undefined) throw new Error(`wrangler made no bundle for ${config}`);
    const { workerOptions } = wrangler.unstable_getMiniflareWorkerOptions(config);
    const { compatibilityDate, compatibilityFlags, durableObjects, additionalUnboundDurableObjects } = workerOptions;
    const options = { compatibilityDate, compatibilityFlags, durableObjects, additionalUnboundDurableObjects };
    return { script: await readFile(join(outdir, bundle), "utf8"), options };
  } finally {
    await rm(outdir, { recursive: true, force: true });
  }
}
