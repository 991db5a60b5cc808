import assert from "node:assert/strict";
import { type Amounts, type Store, TidemarkStore } from "./stores.ts";

export const KEYS = 100_000;
export const SHARDS = 8;
const RECORD_LENGTH = 100;
export const OPENING_BALANCE = 1_000_000;
const PAGE = 1000;

export const keyOf = (index: number): string => `key${String(index).padStart(7, "0")}`;
export const below = (limit: number): number => Math.floor(Math.random() * limit);

export function splitsFor(keys: number, shards: number = SHARDS): string[] {
  return Array.from({ length: shards - 1 }, (_, index) => keyOf(((index + 1) * keys) / shards));
}

/** Fills a store with `keys` keys, split evenly over `shards` if it is Tidemark. */
async function fill<S extends Store>(store: S, value: unknown, keys: number, shards: number): Promise<S> {
  if (store instanceof TidemarkStore) await store.db.configure({ splits: splitsFor(keys, shards) });
  for (let first = 0; first < keys; first += PAGE) {
    await store.load(
      Array.from({ length: Math.min(PAGE, keys - first) }, (_, index) => keyOf(first + index)),
      value,
    );
  }
  return store;
}

/** Reads a whole store, and requires each key to be there with a value that is right. */
async function audit(store: Store, keys: number, isRight: (value: unknown, index: number) => boolean): Promise<void> {
  for (let first = 0; first < keys; first += PAGE) {
    const entries = await store.scan(keyOf(first), PAGE);
    assert.equal(entries.length, Math.min(PAGE, keys - first), "keys are missing");
    for (const [offset, { key, value }] of entries.entries()) {
      assert.ok(key === keyOf(first + offset) && isRight(value, first + offset), `${key} should not be ${value}`);
    }
  }
}

/** Records of 100 bytes. Every put has a new value, since SQLite skips the write of a row that has not changed. */
export class Records<S extends Store = Store> {
  readonly store: S;
  readonly #keys: number;
  /** For each key written: the puts that may be its last, with when each was acknowledged. */
  readonly #candidates = new Map<string, Map<string, number>>();
  #clock = 0;

  private constructor(store: S, keys: number) {
    this.store = store;
    this.#keys = keys;
  }

  static async open<S extends Store>(store: S, keys: number = KEYS): Promise<Records<S>> {
    return new Records(await fill(store, recordOf(0), keys, SHARDS), keys);
  }

  async put(key: string, send = (value: string): Promise<unknown> => this.store.put(key, value)): Promise<void> {
    const sentAt = ++this.#clock;
    await send(recordOf(sentAt));
    const overlapping = [...(this.#candidates.get(key) ?? [])].filter(([, ackedAt]) => ackedAt > sentAt);
    this.#candidates.set(key, new Map([...overlapping, [recordOf(sentAt), ++this.#clock]]));
  }

  audit(): Promise<void> {
    const isRight = (value: unknown, index: number): boolean =>
      this.#candidates.get(keyOf(index))?.has(String(value)) ?? value === recordOf(0);
    return audit(this.store, this.#keys, isRight);
  }
}

function recordOf(serial: number): string {
  return String(serial).padStart(RECORD_LENGTH, "x");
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
    return audit(this.store, this.#balances.length, (value, index) => value === this.#balances[index]);
  }
}
