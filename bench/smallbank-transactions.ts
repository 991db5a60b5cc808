/** SmallBank's six transactions on Tidemark. workers/smallbank.js has the same six in SQL. */
import type { Transaction } from "../src/index.ts";
import type { Amounts } from "./stores.ts";

/** The keys of a customer's two balances. */
export interface Customer {
  readonly savings: string;
  readonly checking: string;
}

/** It resolves to what it added to each balance, which is nothing if the funds were short. */
type Procedure = (tx: Transaction, customer: Customer, other: Customer, amount: number) => Promise<Amounts>;

const OVERDRAFT_PENALTY = 1;

/** Every write is a put of a value that was read, since the conflicts are what SmallBank is there to measure. */
async function apply(tx: Transaction, ...amounts: Amounts): Promise<Amounts> {
  for (const [key, amount] of amounts) tx.put(key, ((await tx.get<number>(key)) ?? 0) + amount);
  return amounts;
}

export const TRANSACTIONS = {
  async Amalgamate(tx, { savings, checking }, other) {
    const [saved = 0, current = 0] = await tx.getMany<number>([savings, checking, other.checking]);
    return apply(tx, [savings, -saved], [checking, -current], [other.checking, saved + current]);
  },
  async Balance(tx, { savings, checking }) {
    await tx.getMany([savings, checking]);
    return [];
  },
  DepositChecking: (tx, { checking }, _, amount) => apply(tx, [checking, amount]),
  async SendPayment(tx, { checking }, other, amount) {
    const [current = 0] = await tx.getMany<number>([checking, other.checking]);
    return current < amount ? [] : apply(tx, [checking, -amount], [other.checking, amount]);
  },
  async TransactSavings(tx, { savings }, _, amount) {
    return ((await tx.get<number>(savings)) ?? 0) + amount < 0 ? [] : apply(tx, [savings, amount]);
  },
  async WriteCheck(tx, { savings, checking }, _, amount) {
    const [saved = 0, current = 0] = await tx.getMany<number>([savings, checking]);
    return apply(tx, [checking, -amount - (saved + current < amount ? OVERDRAFT_PENALTY : 0)]);
  },
} satisfies Record<string, Procedure>;
