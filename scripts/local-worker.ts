/** Runs a Worker as it would be deployed, but directly in Miniflare, without the proxy that `wrangler dev` puts in front. */
import { execFile } from "node:child_process";
import { mkdtemp, readdir, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";

export const ROOT: string = join(import.meta.dirname, "..");

export interface BuiltWorker {
  readonly script: string;
  /** Modules that the script imports, by file name. */
  readonly imports?: Record<string, string>;
  /** The bindings and compatibility settings of its configuration. */
  readonly options: Record<string, unknown>;
}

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

export interface LocalOptions {
  readonly variables: Record<string, string>;
  /** The default is any free port. */
  readonly port?: number;
  /** The default is a temporary folder. */
  readonly persistTo?: string;
  /** Opens a DevTools port on loopback. */
  readonly isInspected?: boolean;
}

export interface LocalWorker {
  readonly url: string;
  inspectorUrl(): Promise<URL>;
  stop(): Promise<void>;
}

export async function startWorker(worker: BuiltWorker, local: LocalOptions): Promise<LocalWorker> {
  const modules = Object.entries({ "main.js": worker.script, ...worker.imports }).map(([name, contents]) => ({
    type: "ESModule" as const,
    path: join(ROOT, name),
    contents,
  }));
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      host: "127.0.0.1",
      port: local.port ?? 0,
      cf: false,
      ...(local.persistTo !== undefined && { resourcePersistencePath: local.persistTo }),
      ...(local.isInspected && { inspectorPort: 0 }),
      workers: [{ ...worker.options, name: "tidemark", modulesRoot: ROOT, modules, bindings: local.variables }],
    }),
  );
  try {
    const url = (await miniflare.ready).origin;
    return { url, inspectorUrl: () => miniflare.getInspectorURL(), stop: () => miniflare.dispose() };
  } catch (error) {
    await miniflare.dispose().catch(() => undefined);
    throw error;
  }
}
