import { createRequire } from "node:module";
import { parseSettings } from "../cloudflare/settings.ts";
import { startBareWorkerd } from "./bare-workerd.ts";
import { lockFolder } from "./folder-lock.ts";
import { CLASSES, type Launch, type LocalServer } from "./launch.ts";
import { COMPATIBILITY_DATE, SCRIPT } from "./worker.generated.ts";

/** Serves the bundled Worker on loopback. */
export async function startServer(launch: Launch): Promise<LocalServer> {
  parseSettings(launch.variables);
  try {
    createRequire(import.meta.url).resolve("miniflare");
  } catch (cause) {
    throw new Error("a local server needs the optional dependency miniflare; run: npm install miniflare@5", { cause });
  }
  const unlock = launch.persistTo === undefined ? () => {} : await lockFolder(launch.persistTo);
  try {
    const { url, stop } = await (canLoadMiniflare() ? startMiniflare : startBareWorkerd)(launch);
    return { url, stop: () => stop().finally(unlock) };
  } catch (error) {
    unlock();
    throw error;
  }
}

function canLoadMiniflare(): boolean {
  const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
  return major > 22 || (major === 22 && minor >= 19);
}

async function startMiniflare(launch: Launch): Promise<LocalServer> {
  const { startWorker } = await import("./miniflare.ts");
  const classes = Object.entries(CLASSES).map(([binding, className]) => [binding, { className, useSQLite: true }]);
  const options = { compatibilityDate: COMPATIBILITY_DATE, durableObjects: Object.fromEntries(classes) };
  return startWorker({ script: SCRIPT, options }, launch);
}
