/**
 * A stock exchange. Prices, accounts and trades are on different shards, and every price changes with each tick.
 * A trade must use two prices of one tick, and that tick must still stand when it commits.
 */
import type { Database } from "tidemark";

export const SYMBOLS = ["ACME", "MINT", "ZINC"] as const;
export const TRADERS = ["ada", "bo", "cy", "zoe"] as const;

const HOUSE = "house";
const ACCOUNTS = [...TRADERS, HOUSE];
const OPENING = { cents: 1_000_000, shares: 100 };

export interface Price {
  tick: number;
  cents: number;
}

export interface Trade {
  trader: string;
  sold: Price;
  bought: Price;
}

export async function openMarket(db: Database): Promise<void> {
  await db.configure({ splits: ["account/h", "price/", "price/M", "price/Z", "trade/"] });
  await db.transaction((tx) => {
    for (const account of ACCOUNTS) {
      tx.put(`account/${account}/cents`, OPENING.cents);
      for (const symbol of SYMBOLS) tx.put(`account/${account}/${symbol}`, OPENING.shares);
    }
  });
  await publishTick(db, 0);
}

export async function publishTick(db: Database, tick: number): Promise<void> {
  const priced = SYMBOLS.map((symbol) => ({
    key: `price/${symbol}`,
    value: { tick, cents: 900 + Math.floor(200 * Math.random()) },
  }));
  await db.commit({ writes: priced.map((price) => ({ op: "put", ...price })) });
}

/** Swaps shares with the house, and settles the difference in cash. It fails with `out_of_bounds` if either side is short. */
export function swap(db: Database, trader: string, sell: string, buy: string, shares: number): Promise<void> {
  const id = crypto.randomUUID();
  return db.transaction(async (tx) => {
    // Two reads of two shards, at two moments, and yet of one snapshot.
    const sold = await tx.get<Price>(`price/${sell}`);
    const bought = await tx.get<Price>(`price/${buy}`);
    if (sold === undefined || bought === undefined) throw new Error("no such stock");
    const receive = (asset: string, amount: number): void => {
      tx.add(`account/${trader}/${asset}`, amount, { min: 0 });
      tx.add(`account/${HOUSE}/${asset}`, -amount, { min: 0 });
    };
    receive(sell, -shares);
    receive(buy, shares);
    receive("cents", shares * (sold.cents - bought.cents));
    tx.put(`trade/${id}`, { trader, sold, bought } satisfies Trade);
  });
}

/** Checks the books on one snapshot, which holds up no trade. */
export async function audit(db: Database): Promise<{ trades: number; faults: string[] }> {
  const books = db.snapshot();
  const faults: string[] = [];
  for (const asset of ["cents", ...SYMBOLS]) {
    const holdings = await books.getMany<number>(ACCOUNTS.map((account) => `account/${account}/${asset}`));
    const total = holdings.reduce((sum: number, holding) => sum + (holding ?? 0), 0);
    if (total !== ACCOUNTS.length * (asset === "cents" ? OPENING.cents : OPENING.shares))
      faults.push(`${asset} comes to ${total}`);
  }
  let trades = 0;
  for await (const { key, value, version } of books.list<Trade>({ prefix: "trade/" })) {
    const standing = await db.snapshot({ at: version }).get<Price>(`price/${SYMBOLS[0]}`);
    if (value.sold.tick !== standing?.tick || value.bought.tick !== standing.tick)
      faults.push(`${key} used a stale price`);
    trades++;
  }
  return { trades, faults };
}
