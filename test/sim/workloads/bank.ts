import assert from "node:assert/strict";
import type { Database } from "../../../src/client/database.ts";
import type { Transaction } from "../../../src/client/transaction.ts";
import { collect } from "../../support/collect.ts";
import type { World } from "../world/world.ts";
import { names, type Workload } from "./workload.ts";

const CREDIT_LIMIT = -20;

/** Transfers by `add` and by read and write, while auditors page through snapshots that must sum to zero. */
export function bank({ random }: World): Workload {
  const accounts = names("account", random.int(2, 6));

  async function audit(db: Database) {
    const entries = await collect(db.list<number>({ prefix: "account/", pageSize: random.int(1, 6) }));
    assertBalanced(entries.map(({ value }) => value));
  }

  /** Under locks the snapshot moves between these reads, and some of the locks may be lost. */
  async function auditOneByOne(tx: Transaction) {
    const balances: number[] = [];
    for (const account of random.sample(accounts, accounts.length)) balances.push((await tx.get<number>(account)) ?? 0);
    assertBalanced(balances);
  }

  function assertBalanced(balances: number[]) {
    const total = balances.reduce((sum, balance) => sum + balance, 0);
    assert.ok(total === 0 && Math.min(...balances) >= CREDIT_LIMIT, `the books do not balance: ${balances}`);
  }

  return {
    splits: accounts,
    step(db) {
      const [from = "", to = ""] = random.sample(accounts, 2);
      const amount = random.int(1, 15);
      if (random.chance(0.2)) return audit(db);
      if (random.chance(0.15)) return db.transaction(auditOneByOne);
      if (random.chance(0.6)) {
        const debit = { op: "add", key: from, amount: -amount, min: CREDIT_LIMIT } as const;
        return db.commit({ writes: [debit, { op: "add", key: to, amount }] });
      }
      return db.transaction(
        async (tx) => {
          const balance = (await tx.get<number>(from)) ?? 0;
          if (balance - amount < CREDIT_LIMIT) return;
          tx.put(from, balance - amount);
          if (random.chance(0.5)) return tx.add(to, amount);
          tx.put(to, ((await tx.get<number>(to, { forUpdate: random.chance(0.5) })) ?? 0) + amount);
        },
        { maxAttempts: 3 },
      );
    },
    finish: audit,
  };
}
