/** `npm run test:kill`: clients work on a local server while it is killed with SIGKILL and started again. */
import assert from "node:assert/strict";
import { type ChildProcess, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { connect, type Database, TidemarkError } from "../src/index.ts";
import { check } from "../src/tools/check/index.ts";
import { ListAppend } from "../src/tools/verify/list-append.ts";

const CLIENTS = 12;
const PREFIXES = ["a", "b", "c", "d", "e", "f", "g", "h"];
/** One on each of three shards. Every increment adds to all of them. */
const COUNTERS = ["a-count", "c-count", "g-count"];
const START_TIMEOUT_MS = 60_000;

const token = randomUUID();
const folder = mkdtempSync(join(tmpdir(), "tidemark-kill-"));
let server: ChildProcess | undefined;

/** Starts what `npm start` does, in a process group of its own, and returns its URL. */
async function start(port: string): Promise<string> {
  const command = [
    join(import.meta.dirname, "../src/tools/cli/main.ts"),
    "serve",
    "--port",
    port,
    "--persist-to",
    folder,
  ];
  const env = { PATH: process.env.PATH, HOME: process.env.HOME, TMPDIR: folder, TIDEMARK_TOKEN: token };
  server = spawn(process.execPath, command, { cwd: folder, env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
  let output = "";
  for (const stream of [server.stdout, server.stderr]) stream?.on("data", (chunk) => (output += chunk));
  for (let waitedMs = 0; waitedMs < START_TIMEOUT_MS && server.exitCode === null; waitedMs += 20) {
    const url = /URL +(\S+)\n/.exec(output)?.[1];
    if (url !== undefined) return url;
    await sleep(20);
  }
  throw new Error(`the server did not start:\n${output}`);
}

/** Kills workerd together with the process that started it. */
function kill(): Promise<unknown> | undefined {
  if (server?.pid === undefined || server.exitCode !== null || server.signalCode !== null) return undefined;
  process.kill(-server.pid, "SIGKILL");
  return once(server, "close");
}

/** Sends one increment, under one id, until it is acknowledged. */
async function increment(db: Database): Promise<void> {
  const commit = { id: randomUUID(), writes: COUNTERS.map((key) => ({ op: "add", key, amount: 1 }) as const) };
  for (let tries = 1; ; tries++) {
    try {
      const { results } = await db.commit(commit);
      return assert.equal(new Set(results).size, 1, `an increment was torn: ${results}`);
    } catch (error) {
      if (!(error instanceof TidemarkError && error.retryable) || tries === 100) throw error;
    }
  }
}

async function run(kills: number): Promise<void> {
  const url = await start("0");
  const db = connect({ url, token, database: "kill" });
  await db.configure({ splits: ["c", "e", "g"] });
  const lists = new ListAppend(PREFIXES, Math.random);
  const { counts, events } = lists.recorder;
  let increments = 0;
  let isOver = false;

  const work = async (client: number): Promise<void> => {
    while (!isOver) {
      if (client % 4 === 0) await increment(db).then(() => increments++);
      else await lists.step(db, client);
    }
  };
  const strike = async (): Promise<void> => {
    for (let count = 1; count <= kills; count++) {
      // Each life must do some work, or the kill that ends it proves nothing.
      const wanted = counts.ok + 20;
      for (let waitedMs = 0; counts.ok < wanted; waitedMs += 20) {
        assert.ok(waitedMs < START_TIMEOUT_MS, "the server is up, but transactions do not finish");
        await sleep(20);
      }
      await sleep(1500 * Math.random());
      await kill();
      console.log(`kill ${count}: ${counts.ok} transactions and ${increments} increments acknowledged`);
      await start(new URL(url).port);
    }
    isOver = true;
  };
  await Promise.all([strike(), ...Array.from({ length: CLIENTS }, (_, client) => work(client))]);

  await lists.readAll(db, CLIENTS);
  assert.deepEqual(
    await db.getMany(COUNTERS),
    [increments, increments, increments],
    "an increment was lost or doubled",
  );
  const { verdict, explanation } = check(events, { model: "list-append", consistency: "strict-serializable" });
  assert.equal(verdict, "valid", explanation.join("\n"));
  console.log(`${counts.ok} transactions (${counts.fail} failed, ${counts.info} in doubt) are strictly serializable`);
  console.log(`${increments} increments counted once each, through ${kills} kills`);
}

process.on("exit", () => {
  void kill();
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

const { values } = parseArgs({ options: { kills: { type: "string", default: "20" } } });
assert.match(values.kills, /^[1-9]\d{0,2}$/, "--kills: expected a number from 1 to 999");
await run(Number(values.kills));
process.exit(0);
