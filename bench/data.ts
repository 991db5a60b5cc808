import assert from "node:assert/strict";
import { type Amounts, type Store, TidemarkStore } from "./stores.ts";

export const KEYS = 100_000;
export const SHARDS = 8;
export const RECORD: string = "x".repeat(100);
const OPENING_BALANCE = 1_000_000;
const PAGE = 1000;

export const keyOf = (index: number): string => `key${String(index).padStart(7, "0")}`;
export const below = (limit: number): number => Math.floor(Math.random() * limit);

/** Fills a store with `keys` keys, split evenly over `shards` if it is Tidemark. */
export async function fill<S extends Store>(store: S, value: unknown, keys: number, shards: number): Promise<S> {
  const splits = Array.from({ length: shards - 1 }, (_, index) => keyOf(((index + 1) * keys) / shards));
  if (store instanceof TidemarkStore) await store.db.configure({ splits });
  for (let first = 0; first < keys; first += PAGE) {
    await store.load(
      Array.from({ length: Math.min(PAGE, keys - first) }, (_, index) => keyOf(first + index)),
      value,
    );
  }
  return store;
}

/** Reads a whole store, and requires each key to be there with the value expected. */
export async function audit(store: Store, keys: number, expected: (index: number) => unknown): Promise<void> {
  for (let first = 0; first < keys; first += PAGE) {
    const entries = await store.scan(keyOf(first), PAGE);
    assert.equal(entries.length, Math.min(PAGE, keys - first), "keys are missing");
    for (const [offset, { key, value }] of entries.entries()) {
      assert.deepEqual([key, value], [keyOf(first + offset), expected(first + offset)]);
    }
  }
}

/** Accounts, with a copy of the books kept from what was acknowledged. */
export class Bank<S extends Store = Store> {
  readonly store: S;
  readonly #shards: number;
  readonly #balances: Float64Array;

  private constructor(store: S, keys: number, shards: number) {
    this.store = store;
    this.#shards = shards;
    this.#balances = new Float64Array(keys).fill(OPENING_BALANCE);
  }

  static async open<S extends Store>(store: S, keys: number = KEYS, shards: number = SHARDS): Promise<Bank<S>> {
    return new Bank(await fill(store, OPENING_BALANCE, keys, shards), keys, shards);
  }

  /** A payment from one random account to others, each on a shard of its own. */
  transfer(participants = 2): Amounts {
    const shards = new Set<number>();
    while (shards.size < participants) shards.add(below(this.#shards));
    const size = this.#balances.length / this.#shards;
    return [...shards].map((shard, index) => [keyOf(shard * size + below(size)), index === 0 ? 1 - participants : 1]);
  }

  /** Makes the additions, by one request unless `send` has another way. */
  async add(amounts: Amounts, send = (some: Amounts): Promise<unknown> => this.store.add(some)): Promise<void> {
    await send(amounts);
    this.note(amounts);
  }

  note(amounts: Amounts): void {
    for (const [key, amount] of amounts) {
      const index = Number(key.slice(3));
      this.#balances[index] = (this.#balances[index] ?? 0) + amount;
    }
  }

  audit(): Promise<void> {
    return audit(this.store, this.#balances.length, (index) => this.#balances[index]);
  }
}
