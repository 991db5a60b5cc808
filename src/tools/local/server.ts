import { createRequire } from "node:module";
import { parseSettings } from "../../server/cloudflare/settings.ts";
import { startBareWorkerd } from "./bare-workerd.ts";
import { lockFolder } from "./folder-lock.ts";
import { CLASSES, type Launch, type LocalServer } from "./launch.ts";
import { COMPATIBILITY_DATE, SCRIPT } from "./worker.generated.ts";

/** Serves the bundled Worker on loopback. */
export async function startServer(launch: Launch): Promise<LocalServer> {
  parseSettings(launch.variables);
  const start = chooseRuntime();
  const unlock = launch.persistTo === undefined ? () => {} : await lockFolder(launch.persistTo);
  try {
    const { url, stop } = await start(launch);
    return { url, stop: () => stop().finally(unlock) };
  } catch (error) {
    unlock();
    throw error;
  }
}

/** npm leaves Miniflare out of an install on a Node that cannot load it, and a later Node may inherit that install. */
function chooseRuntime(): (launch: Launch) => Promise<LocalServer> {
  const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
  const canLoadMiniflare = major > 22 || (major === 22 && minor >= 19);
  if (canLoadMiniflare && isInstalled("miniflare")) return startMiniflare;
  if (isInstalled("workerd")) return startBareWorkerd;
  throw new Error("a local server needs the optional dependencies; run: npm install --include=optional");
}

function isInstalled(name: string): boolean {
  try {
    createRequire(import.meta.url).resolve(name);
    return true;
  } catch {
    return false;
  }
}

async function startMiniflare(launch: Launch): Promise<LocalServer> {
  const { startWorker } = await import("./miniflare.ts");
  const classes = Object.entries(CLASSES).map(([binding, className]) => [binding, { className, useSQLite: true }]);
  const options = { compatibilityDate: COMPATIBILITY_DATE, durableObjects: Object.fromEntries(classes) };
  return startWorker({ script: SCRIPT, options }, launch);
}
