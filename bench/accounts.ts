import assert from "node:assert/strict";
import { below, KEYS, keyOf, splitsFor } from "./data.ts";
import { type Send, sender } from "./http.ts";

/** How many objects one request calls, to set them up or to check them. */
const PAGE = 50;

type Call = readonly [name: string, method: string, ...args: unknown[]];

export interface Manner {
  readonly isAtomic?: boolean;
  readonly isParallel?: boolean;
  /** A key is put in the same transaction. */
  readonly hasReceipt?: boolean;
  /** Each object also inserts a row, with `CURRENT_TIMESTAMP` in it. */
  readonly hasEntry?: boolean;
}

/** The objects of one class in workers/objects.js, with a copy of the books kept from what was acknowledged. */
export class Accounts {
  readonly #send: Send;
  readonly #binding: string;
  readonly #books: readonly { balance: number; entries: number }[];
  readonly #receipts: string[] = [];

  private constructor(url: string, binding: string, count: number) {
    this.#send = sender(url);
    this.#binding = binding;
    this.#books = Array.from({ length: count }, () => ({ balance: 0, entries: 0 }));
  }

  static async plain(url: string, count: number): Promise<Accounts> {
    const accounts = new Accounts(url, "PLAIN", count);
    await accounts.#callAll("books");
    return accounts;
  }

  /** An object's first transaction makes Tidemark's table there, which is not a cost of those that follow. */
  static async transactional(url: string, count: number): Promise<Accounts> {
    const accounts = new Accounts(url, "ACCOUNT", count);
    await accounts.#send("POST", "/configure", { splits: splitsFor(KEYS) });
    await accounts.#callAll("books", true);
    return accounts;
  }

  /** Pays from one account, a random one unless it is given, to a random other. */
  async transfer(manner: Manner, from: number = this.#any()): Promise<void> {
    const [to, hasEntry] = [this.#otherThan(from), manner.hasEntry ?? false];
    const calls: Call[] = [
      [keyOf(from), "post", -1, hasEntry],
      [keyOf(to), "post", 1, hasEntry],
    ];
    const receipt = manner.hasReceipt ? `${keyOf(below(KEYS))}/${crypto.randomUUID()}` : undefined;
    await this.#call(calls, manner, receipt);
    this.#note(from, -1, hasEntry);
    this.#note(to, 1, hasEntry);
    if (receipt !== undefined) this.#receipts.push(receipt);
  }

  readTwo(manner: Manner): Promise<unknown> {
    const first = this.#any();
    const calls = [first, this.#otherThan(first)].map((index): Call => [keyOf(index), "balance"]);
    return this.#call(calls, manner);
  }

  read(method: "balance" | "balanceLater"): Promise<unknown> {
    return this.#call([[keyOf(this.#any()), method]], {});
  }

  async deposit(): Promise<void> {
    const index = this.#any();
    await this.#call([[keyOf(index), "post", 1]], {});
    this.#note(index, 1, false);
  }

  async audit(): Promise<void> {
    assert.deepEqual(await this.#callAll("books"), this.#books);
    if (this.#receipts.length > 0)
      assert.deepEqual(await this.#send("POST", "/receipts", {}), this.#receipts.toSorted());
  }

  #call(calls: readonly Call[], { isAtomic, isParallel }: Manner, receipt?: string): Promise<unknown[]> {
    return this.#send("POST", isAtomic ? "/transact" : "/call", { binding: this.#binding, calls, isParallel, receipt });
  }

  async #callAll(method: string, isAtomic = false): Promise<unknown[]> {
    const results: unknown[] = [];
    for (let first = 0; first < this.#books.length; first += PAGE) {
      const length = Math.min(PAGE, this.#books.length - first);
      const calls = Array.from({ length }, (_, offset): Call => [keyOf(first + offset), method]);
      results.push(...(await this.#call(calls, { isAtomic, isParallel: true })));
    }
    return results;
  }

  #note(index: number, amount: number, hasEntry: boolean): void {
    const books = this.#books[index];
    assert.ok(books);
    books.balance += amount;
    books.entries += Number(hasEntry);
  }

  #any(): number {
    return below(this.#books.length);
  }

  #otherThan(index: number): number {
    return (index + 1 + below(this.#books.length - 1)) % this.#books.length;
  }
}
