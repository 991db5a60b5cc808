/** A local server for the kill tests to end with SIGKILL, and to start again on the same storage. */
import assert from "node:assert/strict";
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";

const TIMEOUT_MS = 60_000;

export class KillableServer {
  readonly #command: readonly string[];
  readonly #variables: Record<string, string>;
  readonly #folder = mkdtempSync(join(tmpdir(), "tidemark-kill-"));
  #process: ChildProcess | undefined;
  #port = "0";

  /** `command` is a script that takes `--port` and `--persist-to`, and prints its URL. The server ends with this process. */
  constructor(command: readonly string[], variables: Record<string, string> = {}) {
    this.#command = command;
    this.#variables = variables;
    process.on("exit", () => {
      void this.#kill();
      rmSync(this.#folder, { recursive: true, force: true, maxRetries: 5 });
    });
    for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
  }

  /** Starts it in a process group of its own, and returns its URL, which is the same each time. */
  async start(): Promise<string> {
    const folder = this.#folder;
    const command = [...this.#command, "--port", this.#port, "--persist-to", folder];
    const env = { PATH: process.env.PATH, HOME: process.env.HOME, TMPDIR: folder, ...this.#variables };
    const server = spawn(process.execPath, command, {
      cwd: folder,
      env,
      detached: true,
      stdio: ["ignore", "pipe", "pipe"],
    });
    this.#process = server;
    let output = "";
    for (const stream of [server.stdout, server.stderr]) stream.on("data", (chunk) => (output += chunk));
    for (let waitedMs = 0; waitedMs < TIMEOUT_MS && server.exitCode === null; waitedMs += 20) {
      const url = /URL +(\S+)\n/.exec(output)?.[1];
      if (url !== undefined) {
        this.#port = new URL(url).port;
        return url;
      }
      await sleep(20);
    }
    throw new Error(`the server did not start:\n${output}`);
  }

  /** Kills and restarts it `kills` times. `finished` counts the transactions so far, and `describe` gives a kill's line. */
  async strike(kills: number, finished: () => number, describe: () => string): Promise<void> {
    for (let count = 1; count <= kills; count++) {
      // Each life must do some work, or the kill that ends it proves nothing.
      const wanted = finished() + 20;
      for (let waitedMs = 0; finished() < wanted; waitedMs += 20) {
        assert.ok(waitedMs < TIMEOUT_MS, "the server is up, but transactions do not finish");
        await sleep(20);
      }
      await sleep(1500 * Math.random());
      await this.#kill();
      console.log(`kill ${count}: ${describe()}`);
      await this.start();
    }
  }

  /** Kills workerd together with the process that started it. */
  #kill(): Promise<unknown> | undefined {
    const server = this.#process;
    if (server?.pid === undefined || server.exitCode !== null || server.signalCode !== null) return undefined;
    process.kill(-server.pid, "SIGKILL");
    return once(server, "close");
  }
}

/** The number that was given as `--kills`. */
export function killsWanted(): number {
  const { values } = parseArgs({ options: { kills: { type: "string", default: "20" } } });
  assert.match(values.kills, /^[1-9]\d{0,2}$/, "--kills: expected a number from 1 to 999");
  return Number(values.kills);
}
