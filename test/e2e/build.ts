import { buildWorker } from "../../scripts/local-worker.ts";

/** Bundles the Worker once, with `wrangler deploy --dry-run`, for every test that starts it. */
export default async function setup(project) {
  project.provide("worker", await buildWorker());
}
