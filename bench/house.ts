import assert from "node:assert/strict";
import { type CommitResult, TidemarkError } from "../src/index.ts";
import { Refused } from "./http.ts";

/** The share of payments that ask for more than the payer has. */
export const REFUSED_SHARE = 0.1;

/** Resolves to undefined for a payment that was refused. It throws unless exactly the overdrafts are refused. */
export async function outcomeOf<T>(payment: Promise<T>, isOverdraft: boolean): Promise<T | undefined> {
  if (!isOverdraft) return payment;
  await assert.rejects(payment, (error) =>
    error instanceof Refused
      ? error.message.includes("out_of_bounds")
      : error instanceof TidemarkError && error.code === "out_of_bounds",
  );
  return undefined;
}

/** The payments into one account that were acknowledged. The account starts absent. */
export class House {
  readonly key: string;
  readonly #credits: { version: number; amount: number; result: unknown }[] = [];

  constructor(key: string) {
    this.key = key;
  }

  /** The addition to this account must be the commit's last write. */
  note(amount: number, { version, results }: CommitResult): void {
    this.#credits.push({ version, amount, result: results.at(-1) });
  }

  /** Requires each result to be the running sum in version order, and the stored balance to be the last of them. */
  audit(balance: unknown): void {
    let [sum, lastVersion] = [0, 0];
    for (const { version, amount, result } of this.#credits.toSorted((a, b) => a.version - b.version)) {
      assert.ok(version > lastVersion, `two payments into ${this.key} have the version ${version}`);
      [sum, lastVersion] = [sum + amount, version];
      assert.equal(result, sum, `the result at version ${version} of ${this.key} is not the running sum`);
    }
    assert.equal(balance ?? 0, sum, `${this.key} does not hold what was paid into it`);
  }
}
