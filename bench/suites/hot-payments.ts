/** Payments into one house account from the other shards, against the same payments between scattered accounts. */
import assert from "node:assert/strict";
import type { CommitResult } from "../../src/index.ts";
import { Bank, below, keyOf, OPENING_BALANCE, SHARDS } from "../data.ts";
import { House, outcomeOf, REFUSED_SHARE } from "../house.ts";
import type { Lab } from "../lab.ts";
import { Race } from "../measure.ts";
import { type Amounts, additions, TidemarkStore } from "../stores.ts";

const ACCOUNTS = 16_000;
const DELAY_MS = 10;

/** These sort before every account, and so are on the first shard. A transaction's `add` has no result, so it has its own. */
const HOUSE = "house";
const HOUSE_IN_TRANSACTIONS = "house-in-transactions";

interface Payment {
  readonly from: string;
  readonly to: string;
  readonly amount: number;
  readonly isOverdraft: boolean;
}

const amountsOf = ({ from, to, amount }: Payment): Amounts => [
  [from, -amount],
  [to, amount],
];

/** The key that a transaction reads and puts beside its additions. It is on the payer's shard. */
const noteKeyOf = (account: string): string => `${account}/payments`;

/** A bank with its house accounts. */
class Ledger {
  readonly #bank: Bank<TidemarkStore>;
  readonly #house = new House(HOUSE);
  readonly #notes = new Map<string, number>();
  #paidInTransactions = 0;

  constructor(bank: Bank<TidemarkStore>) {
    this.#bank = bank;
  }

  /** Two bounded additions in one request. */
  async commit(isHot: boolean, protocol: "2pc" | "3pc"): Promise<void> {
    const payment = this.#draw(isHot ? HOUSE : undefined);
    const body = { protocol, writes: additions(amountsOf(payment)) };
    const result = await outcomeOf(this.#bank.store.send<CommitResult>("POST", "/commit", body), payment.isOverdraft);
    if (result === undefined) return;
    this.#note(payment, isHot);
    if (isHot) this.#house.note(payment.amount, result);
  }

  /** The same additions in a transaction that also counts the payer's payments, by a read and a put. */
  async transact(isHot: boolean): Promise<void> {
    const payment = this.#draw(isHot ? HOUSE_IN_TRANSACTIONS : undefined);
    const noteKey = noteKeyOf(payment.from);
    const transaction = this.#bank.store.db.transaction(async (tx) => {
      tx.put(noteKey, ((await tx.get<number>(noteKey)) ?? 0) + 1);
      for (const [key, amount] of amountsOf(payment)) tx.add(key, amount, { min: 0 });
    });
    await outcomeOf(transaction, payment.isOverdraft);
    if (payment.isOverdraft) return;
    this.#note(payment, isHot);
    this.#notes.set(noteKey, (this.#notes.get(noteKey) ?? 0) + 1);
    if (isHot) this.#paidInTransactions += payment.amount;
  }

  async audit(): Promise<void> {
    const { db } = this.#bank.store;
    this.#house.audit(await db.get(HOUSE));
    assert.equal((await db.get(HOUSE_IN_TRANSACTIONS)) ?? 0, this.#paidInTransactions);
    const notes = new Map<string, unknown>();
    for await (const { key, value } of db.list({ pageSize: 1000 })) if (key.includes("/")) notes.set(key, value);
    assert.deepEqual(notes, this.#notes);
    // The bank's own audit expects nothing between its accounts.
    for (const keys = [...notes.keys()]; keys.length > 0; ) {
      await db.commit({ writes: keys.splice(0, 500).map((key) => ({ op: "delete", key })) });
    }
    await this.#bank.audit();
  }

  /** The payer and the payee are always on different shards. */
  #draw(house: string | undefined): Payment {
    const isOverdraft = Math.random() < REFUSED_SHARE;
    const amount = isOverdraft ? 2 * OPENING_BALANCE : 1 + below(9);
    const size = ACCOUNTS / SHARDS;
    const payeeShard = house === undefined ? below(SHARDS) : 0;
    const payerShard = (payeeShard + 1 + below(SHARDS - 1)) % SHARDS;
    const accountOn = (shard: number): string => keyOf(shard * size + below(size));
    return { from: accountOn(payerShard), to: house ?? accountOn(payeeShard), amount, isOverdraft };
  }

  #note(payment: Payment, isHot: boolean): void {
    this.#bank.note(amountsOf(payment).slice(0, isHot ? 1 : 2));
  }
}

export async function hotPayments(lab: Lab): Promise<void> {
  const ledgerAt = async ({ url }: { url: string }): Promise<Ledger> =>
    new Ledger(await Bank.open(new TidemarkStore(url, "bank"), ACCOUNTS));
  const [delayed, direct] = await Promise.all([lab.delayed(DELAY_MS).then(ledgerAt), lab.tidemark().then(ledgerAt)]);
  const main = `2PC, ${DELAY_MS} ms a call`;
  const cases: Record<string, (isHot: boolean) => Promise<void>> = {
    [main]: (isHot) => delayed.commit(isHot, "2pc"),
    [`3PC, ${DELAY_MS} ms a call`]: (isHot) => delayed.commit(isHot, "3pc"),
    [`tx.add beside a read and a put, ${DELAY_MS} ms a call`]: (isHot) => delayed.transact(isHot),
    "2PC, no delay": (isHot) => direct.commit(isHot, "2pc"),
  };
  const race = await Race.run(
    Object.entries(cases).flatMap(([name, pay]) => [
      { name, operation: () => pay(true) },
      { name: `${name}: scattered`, operation: () => pay(false) },
    ]),
    lab.pace,
  );
  await Promise.all([delayed.audit(), direct.audit()]);

  const toScattered = (name: string): number => race.ratio(name, `${name}: scattered`);
  lab.report.table(
    "Payments into one account from other shards, with a tenth refused",
    ["Commit", "a second", "p50 ms", "p99 ms", "Scattered, a second", "÷ scattered"],
    Object.keys(cases).map((name) => [
      name,
      ...race.columns(name),
      race.median(`${name}: scattered`),
      toScattered(name),
    ]),
  );
  lab.report.targets.push({
    measure: `hot account across shards ÷ scattered, with ${DELAY_MS} ms on each call`,
    value: toScattered(main),
    atLeast: 0.6,
  });
}
