/** Runs a Worker directly in Miniflare, without the proxy that `wrangler dev` puts in front. */
import { resolve } from "node:path";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { type Launch, type LocalServer, WORKER_NAME } from "./launch.ts";

export interface BuiltWorker {
  readonly script: string;
  /** Modules that the script imports, by file name. */
  readonly imports?: Record<string, string>;
  /** The bindings and compatibility settings of its configuration. */
  readonly options: Record<string, unknown>;
}

export interface LocalWorker extends LocalServer {
  inspectorUrl(): Promise<URL>;
}

interface Instruments {
  /** Opens a DevTools port on loopback. */
  readonly isInspected?: boolean;
  /** Takes the Worker's log lines, which are otherwise printed. */
  readonly onLog?: (line: string) => void;
}

export async function startWorker(
  worker: BuiltWorker,
  { onLog, ...launch }: Launch & Instruments,
): Promise<LocalWorker> {
  const modules = Object.entries({ "main.js": worker.script, ...worker.imports }).map(([name, contents]) => ({
    type: "ESModule" as const,
    path: resolve(name),
    contents,
  }));
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      host: "127.0.0.1",
      port: launch.port ?? 0,
      cf: false,
      ...(launch.persistTo !== undefined && { resourcePersistencePath: launch.persistTo }),
      ...(launch.isInspected && { inspectorPort: 0 }),
      ...(onLog && { handleStructuredLogs: ({ message }) => onLog(message) }),
      workers: [{ ...worker.options, name: WORKER_NAME, modulesRoot: resolve(), modules, bindings: launch.variables }],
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
