import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type BuiltWorker, type LocalWorker, startWorker } from "../src/tools/local/miniflare.ts";
import { TOKEN } from "./http.ts";
import type { Pace } from "./measure.ts";
import type { Report } from "./report.ts";

const sourceOf = (name: string): string => readFileSync(join(import.meta.dirname, "workers", name), "utf8");

/** A saturated machine makes votes overdue by the thousand, and their lines would bury the tables. */
function printUnlessRoutine(line: string): void {
  if (!/"tidemark\.(recovery|reshaped|elected)"/.test(line)) console.error(line);
}

/** What a suite works with. Each server is a workerd of its own on loopback, with its data on disk, until `close`. */
export class Lab {
  readonly pace: Pace;
  readonly report: Report;
  readonly #built: BuiltWorker;
  readonly #folder = mkdtempSync(join(tmpdir(), "tidemark-bench-"));
  readonly #servers: LocalWorker[] = [];

  constructor(built: BuiltWorker, pace: Pace, report: Report) {
    this.#built = built;
    this.pace = pace;
    this.report = report;
  }

  tidemark(variables: Record<string, string> = {}, isInspected = false): Promise<LocalWorker> {
    return this.#start(this.#built, variables, isInspected);
  }

  metered(): Promise<LocalWorker> {
    const { script, options } = this.#built;
    return this.#start({ script: sourceOf("meter.js"), imports: { "tidemark.js": script }, options }, {});
  }

  baselines(): Promise<LocalWorker> {
    const { compatibilityDate, compatibilityFlags } = this.#built.options;
    const options = {
      compatibilityDate,
      compatibilityFlags,
      durableObjects: { PLAIN: { className: "Plain", useSQLite: true } },
      d1Databases: ["records", "bank"],
    };
    return this.#start({ script: sourceOf("baselines.js"), options }, {});
  }

  async close(): Promise<void> {
    await Promise.all(this.#servers.map((server) => server.stop()));
    rmSync(this.#folder, { recursive: true, force: true });
  }

  async #start(worker: BuiltWorker, variables: Record<string, string>, isInspected = false): Promise<LocalWorker> {
    const persistTo = join(this.#folder, String(this.#servers.length));
    const server = await startWorker(worker, {
      variables: { TIDEMARK_TOKEN: TOKEN, ...variables },
      persistTo,
      isInspected,
      onLog: printUnlessRoutine,
    });
    this.#servers.push(server);
    return server;
  }
}
