/** `npm run test:kill`: clients work on a local server while it is killed with SIGKILL and started again. */
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { connect, type Database, TidemarkError } from "../src/index.ts";
import { check } from "../src/tools/check/index.ts";
import { ListAppend } from "../src/tools/verify/list-append.ts";
import { KillableServer, killsWanted } from "./killable-server.ts";

const CLIENTS = 12;
const PREFIXES = ["a", "b", "c", "d", "e", "f", "g", "h"];
/** One on each of three shards. Every increment adds to all of them. */
const COUNTERS = ["a-count", "c-count", "g-count"];

const token = randomUUID();
/** It is what `npm start` runs. */
const server = new KillableServer([join(import.meta.dirname, "../src/tools/cli/main.ts"), "serve"], {
  TIDEMARK_TOKEN: token,
});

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
  const url = await server.start();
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
    const describe = (): string => `${counts.ok} transactions and ${increments} increments acknowledged`;
    await server.strike(kills, () => counts.ok, describe);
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

await run(killsWanted());
process.exit(0);
