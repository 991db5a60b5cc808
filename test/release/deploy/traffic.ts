import { expect } from "vitest";
import { ACCOUNTS, sum, transfer } from "../support/bank.ts";
import { collect } from "../support/collect.ts";

/** Bounds the traffic even if what it runs beside never ends. */
const MOST_ROUNDS = 200;
const LEAST_ROUNDS = 3;

const inTransaction = (locking) => (db, from, to, amount) =>
  db.transaction(
    async (tx) => {
      const [source, target] = await tx.getMany([from, to]);
      tx.put(from, source - amount);
      tx.put(to, target + amount);
    },
    { locking },
  );

const PAYERS = [
  (db, from, to, amount) => {
    const writes = transfer(undefined, from, to, amount).writes.map(({ min: _, ...write }) => write);
    return db.commit({ writes });
  },
  inTransaction("optimistic"),
  inTransaction("pessimistic"),
];

/**
 * Moves money through every client at once for as long as `work` takes, with audits and a watch on each client.
 * No snapshot and no event may show money made or lost, and each payment must count exactly once.
 */
export async function expectMoneyConservedDuring(clients, work) {
  const snapshot = clients[0].snapshot();
  const opening = await snapshot.getMany(ACCOUNTS);
  const expected = [...opening];
  let payments = 0;
  let isWorking = true;

  async function pay(db, seat) {
    for (let round = 0; round < MOST_ROUNDS && (isWorking || round < LEAST_ROUNDS); round++) {
      const [from, to, amount] = [(round + seat) % 3, (round + seat + 1) % 3, 1 + ((round * 3 + seat) % 7)];
      await PAYERS[round % PAYERS.length](db, ACCOUNTS[from], ACCOUNTS[to], amount);
      expected[from] -= amount;
      expected[to] += amount;
      payments++;
      const audit = await collect(db.list({ prefix: "acct/" }));
      expect(sum(audit.map(({ value }) => value))).toBe(sum(opening));
    }
  }

  const end = `acct/end-${snapshot.at}`;
  async function drive() {
    const working = work().finally(() => {
      isWorking = false;
    });
    await Promise.all([working, ...clients.map(pay)]);
    await clients[0].put(end, 0);
  }

  const stop = new AbortController();
  const watch = (db) =>
    collect(db.watch({ prefix: "acct/", after: snapshot.at, signal: stop.signal }), ({ changes }) =>
      changes.some(({ key }) => key === end),
    );
  const [, ...watched] = await Promise.all([drive(), ...clients.map(watch)]).finally(() => stop.abort());

  for (const db of clients) expect(await db.getMany(ACCOUNTS)).toEqual(expected);
  for (const events of watched) {
    expect(events).toHaveLength(payments + 1);
    const balances = [...opening];
    for (const { changes } of events.slice(0, -1)) {
      for (const { key, value } of changes) balances[ACCOUNTS.indexOf(key)] = value;
      expect(sum(balances)).toBe(sum(opening));
    }
    expect(balances).toEqual(expected);
  }
}
