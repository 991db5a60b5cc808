/** Runs Tidemark on workerd itself, with Miniflare's layout on disk, for a Node that is too old to load Miniflare. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { CLASSES, type Launch, type LocalServer, WORKER_NAME } from "./launch.ts";
import { COMPATIBILITY_DATE, SCRIPT } from "./worker.generated.ts";

const START_TIMEOUT_MS = 60_000;

export async function startBareWorkerd({ variables, port = 0, persistTo }: Launch): Promise<LocalServer> {
  const { default: binary } = createRequire(import.meta.url)("workerd");
  const folder = mkdtempSync(join(tmpdir(), "tidemark-"));
  const data = join(persistTo ?? folder, "do");
  mkdirSync(data, { recursive: true });
  writeFileSync(join(folder, "main.js"), SCRIPT);
  writeFileSync(join(folder, "config.capnp"), configFor(Object.keys(variables)));

  const flags = [`--directory-path=data=${data}`, `--socket-addr=http=127.0.0.1:${port}`, "--control-fd=3"];
  const child = spawn(binary, ["serve", join(folder, "config.capnp"), ...flags], {
    env: { ...process.env, ...variables },
    stdio: ["ignore", "inherit", "inherit", "pipe"],
  });
  const exited = once(child, "exit");
  const end = (): void => {
    child.kill("SIGKILL");
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  process.on("exit", end);
  const stop = async (): Promise<void> => {
    process.off("exit", end);
    child.kill("SIGKILL");
    await exited.finally(end);
  };

  try {
    const control = createInterface({ input: child.stdio[3] as Readable });
    const failed = exited.then(() => Promise.reject(new Error(`workerd did not start; is port ${port} in use?`)));
    const [line] = await Promise.race([
      once(control, "line", { signal: AbortSignal.timeout(START_TIMEOUT_MS) }),
      failed,
    ]);
    return { url: `http://127.0.0.1:${JSON.parse(line).port}`, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Variables come through the environment, so that no token is written to disk and nothing needs escaping. */
function configFor(variables: readonly string[]): string {
  const classes = Object.entries(CLASSES);
  const bindings = [
    ...variables.map((name) => `(name = "${name}", fromEnvironment = "${name}")`),
    ...classes.map(([name, className]) => `(name = "${name}", durableObjectNamespace = "${className}")`),
  ];
  const namespaces = classes.map(
    ([, name]) => `(className = "${name}", uniqueKey = "${WORKER_NAME}-${name}", enableSql = true)`,
  );
  return `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [(name = "main.js", esModule = embed "main.js")],
      compatibilityDate = "${COMPATIBILITY_DATE}",
      bindings = [${bindings.join(", ")}],
      durableObjectNamespaces = [${namespaces.join(", ")}],
      durableObjectStorage = (localDisk = "data"))),
    (name = "data", disk = (writable = true)),
    (name = "internet", network = (allow = ["public", "private"], tlsOptions = (trustBrowserCas = true)))],
  sockets = [(name = "http", service = "main", http = ())]);`;
}
