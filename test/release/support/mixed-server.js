// Serves `mixed-worker.js` on loopback, in a process of its own so that a test can kill it.
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";

const plan = JSON.parse(process.argv[2]);
const { name, compatibilityDate, compatibilityFlags, bindings } = plan.old;
const files = {
  "main.js": join(import.meta.dirname, "mixed-worker.js"),
  "old.js": plan.old.bundle,
  "new.js": plan.new.bundle,
};
const { TIDEMARK_TOKEN, TIDEMARK_CLOCK_EPSILON_MS } = process.env;

const worker = {
  // The data's folders are named after the Worker, so `tidemark serve` can open them afterwards.
  name,
  compatibilityDate,
  compatibilityFlags,
  modulesRoot: resolve(),
  modules: Object.entries(files).map(([module, file]) => ({
    type: "ESModule",
    path: resolve(module),
    contents: readFileSync(file, "utf8"),
  })),
  durableObjects: Object.fromEntries(
    bindings.map((binding) => [binding.name, { className: binding.class_name, useSQLite: true }]),
  ),
  bindings: { TIDEMARK_TOKEN, TIDEMARK_CLOCK_EPSILON_MS, MIX: plan.mix },
};
const options = { host: "127.0.0.1", port: 0, cf: false, resourcePersistencePath: plan.data, workers: [worker] };
const miniflare = new Miniflare(convertV4MiniflareOptions(options));
console.log(JSON.stringify({ url: (await miniflare.ready).origin }));
