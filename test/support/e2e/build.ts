import { execSync } from "node:child_process";
import { buildWorker, ROOT } from "../../../scripts/build-worker.ts";

/** Builds the package, and bundles the Worker with `wrangler deploy --dry-run`, once for all the tests. */
export default async function setup(project) {
  execSync("npm run -s build", { cwd: ROOT, stdio: "inherit" });
  project.provide("worker", await buildWorker());
}
