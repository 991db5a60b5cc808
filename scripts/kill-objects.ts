/** `npm run test:kill:objects`: money moves among a user's own objects while workerd is killed with SIGKILL and started again. */
import assert from "node:assert/strict";
import { randomInt, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ask } from "../test/server/objects/fixture/launch.ts";
import { KillableServer, killsWanted } from "./killable-server.ts";

interface Account {
  readonly binding: string;
  readonly name: string;
}

interface Statement {
  readonly balance: number;
  readonly entries: { transfer: string; amount: number }[];
  readonly notes: string[];
}

interface Receipt {
  readonly from: string;
  readonly to: string;
  readonly amount: number;
}

const DATABASE = "kill";
const ACCOUNTS: Account[] = Array.from({ length: 6 }, (_, index) => ({ binding: "ACCOUNT", name: `account-${index}` }));
const OPENING = 1000;
const TOTAL = OPENING * ACCOUNTS.length;
/** The errors that a kill, or waiting for what one has left behind, may cause. */
const PASSING = ["unavailable", "overloaded", "outcome_unknown"];

const kills = killsWanted();
const server = new KillableServer([join(import.meta.dirname, "../test/server/objects/fixture/serve.ts")]);
const url = await server.start();

const transfers = new Set<string>();
const notes = new Map<string, Account>();
const failures = new Map<string, number>();
/** The total that each run of an audit's callback saw, whether or not that run went on to commit. */
const totals: number[] = [];
let audits = 0;
let isOver = false;

/** Callbacks report here before they go on, so that no kill takes what they saw with it. */
const witness = createServer((request, response) => {
  totals.push(sum((request.url ?? "").slice(1).split(",").map(Number)));
  response.end();
}).listen(0, "127.0.0.1");
await once(witness, "listening");

function sum(amounts: number[]): number {
  return amounts.reduce((total, amount) => total + amount, 0);
}

function pick(among: Account[]): Account {
  return among[randomInt(among.length)] as Account;
}

async function transfer(): Promise<void> {
  const from = pick(ACCOUNTS);
  const to = pick(ACCOUNTS.filter((account) => account !== from));
  const [id, amount] = [randomUUID(), randomInt(1, 100)];
  const calls = [
    [from, "post", id, -amount],
    [to, "post", id, amount],
  ];
  // 3PC differs from 2PC only for a commit with keys on two shards.
  const puts = { [`receipt/${id}`]: { from: from.name, to: to.name, amount }, [`copy/${id}`]: amount };
  await ask(url, "transact", DATABASE, { calls, puts, options: { protocol: randomInt(2) ? "2pc" : "3pc" } });
  transfers.add(id);
  assert.ok(await ask(url, "call", to, "has", id), `an ordinary call missed the acknowledged transfer ${id}`);
}

async function audit(): Promise<void> {
  await ask(url, "transact", DATABASE, {
    calls: ACCOUNTS.map((account) => [account, "balance"]),
    isOneByOne: randomInt(2) === 0,
    witness: `http://127.0.0.1:${(witness.address() as AddressInfo).port}`,
  });
  audits++;
  await sleep(100);
}

async function touch(): Promise<void> {
  const [account, note] = [pick(ACCOUNTS), randomUUID()];
  await ask(url, "call", account, "touch", note);
  notes.set(note, account);
  await sleep(50);
}

async function repeat(step: () => Promise<void>): Promise<void> {
  while (!isOver) {
    try {
      await step();
    } catch (error) {
      // That is how `fetch` says that the server is gone.
      const cause = error instanceof TypeError ? "no answer" : String((error as { code?: string }).code);
      if (cause !== "no answer" && !PASSING.includes(cause)) throw error;
      failures.set(cause, (failures.get(cause) ?? 0) + 1);
      await sleep(100);
    }
  }
}

async function strike(): Promise<void> {
  const describe = (): string =>
    `${transfers.size} transfers, ${audits} audits and ${notes.size} ordinary writes acknowledged`;
  await server.strike(kills, () => transfers.size, describe);
  isOver = true;
}

/** Returns the number of transfers that committed. */
async function checkBooks(): Promise<number> {
  // An object's calls wait for its vote, so after these no commit is still open.
  const statements = await Promise.all(ACCOUNTS.map((account) => ask<Statement>(url, "call", account, "statement")));
  const list = async <T>(prefix: string): Promise<Map<string, T>> =>
    new Map(
      (await ask<[string, T][]>(url, "list", DATABASE, prefix)).map(([key, value]) => [
        key.slice(prefix.length),
        value,
      ]),
    );
  const [receipts, copies] = [await list<Receipt>("receipt/"), await list<number>("copy/")];

  assert.equal(sum(statements.map(({ balance }) => balance)), TOTAL, "money was made or lost");
  assert.deepEqual([...copies.keys()], [...receipts.keys()], "a transfer reached one shard and not the other");
  for (const id of transfers) assert.ok(receipts.has(id), `the acknowledged transfer ${id} is lost`);
  for (const [index, account] of ACCOUNTS.entries()) {
    const { balance, entries, notes: kept } = statements[index] as Statement;
    const due = [...receipts].flatMap(([id, { from, to, amount }]) =>
      from === account.name ? [`${id} ${-amount}`] : to === account.name ? [`${id} ${amount}`] : [],
    );
    const rows = entries.map(({ transfer, amount }) => `${transfer} ${amount}`);
    assert.deepEqual(
      rows.sort(),
      [`opening ${OPENING}`, ...due].sort(),
      `the rows of ${account.name} are not its receipts`,
    );
    assert.equal(balance, sum(entries.map(({ amount }) => amount)), `the balance of ${account.name} is not its rows`);
    for (const [note, owner] of notes) assert.ok(owner !== account || kept.includes(note), "an ordinary write is lost");
  }
  assert.ok(audits > 0, "no audit finished");
  assert.deepEqual(
    totals.filter((total) => total !== TOTAL),
    [],
    "a callback saw a torn total",
  );
  return receipts.size;
}

await ask(url, "database", DATABASE, "configure", { splits: ["m"] });
for (const account of ACCOUNTS) await ask(url, "call", account, "post", "opening", OPENING);
await Promise.all([strike(), ...[transfer, transfer, transfer, transfer, audit, touch].map(repeat)]);
const committed = await checkBooks();
console.log(
  `${committed} transfers match their rows one for one, ${transfers.size} of them acknowledged, through ${kills} kills`,
);
console.log(`${totals.length} runs of a callback saw the whole total, in ${audits} acknowledged audits`);
console.log(`${notes.size} ordinary writes are kept; failed requests: ${JSON.stringify(Object.fromEntries(failures))}`);
process.exit(0);
