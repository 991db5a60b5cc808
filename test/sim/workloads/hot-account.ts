import assert from "node:assert/strict";
import { TidemarkError } from "../../../src/api/errors.ts";
import type { Database } from "../../../src/client/database.ts";
import { times } from "../../support/collect.ts";
import { tolerate } from "../tolerate.ts";
import type { World } from "../world/world.ts";
import { names, type Workload } from "./workload.ts";

const HOUSES = ["till/house", "till/tax"];
const CREDIT_LIMIT = -60;

/**
 * Bursts of payments from several payers into a house account that has a cap, so that they share rounds and some
 * are refused. The replay holds each result to the running sum in version order.
 */
export function hotAccount(world: World): Workload {
  const { random } = world;
  const payers = names("payer", random.int(3, 10));
  const cap = random.int(20, 400);
  const [house = "", tax = ""] = HOUSES;

  function pay(db: Database): Promise<unknown> {
    const payer = random.pick(payers);
    // Refunds keep an account that has reached its cap in play.
    const amount = random.int(1, 9) * (random.chance(0.25) ? -1 : 1);
    const to = random.chance(0.9) ? house : tax;
    const debit = { op: "add", key: payer, amount: -amount, min: CREDIT_LIMIT } as const;
    const credit = { op: "add", key: to, amount, min: 0, max: cap } as const;
    if (random.chance(0.25)) {
      return db.transaction(
        async (tx) => {
          const balance = (await tx.get<number>(payer)) ?? 0;
          if (balance - amount < CREDIT_LIMIT) return;
          tx.put(payer, balance - amount);
          tx.add(to, amount, { min: 0, max: cap });
        },
        { maxAttempts: 3 },
      );
    }
    if (random.chance(0.15)) {
      const fee = { op: "add", key: random.pick(HOUSES), amount: 1, max: cap } as const;
      return db.commit({ writes: [{ ...debit, amount: -amount - 1 }, credit, fee] });
    }
    if (random.chance(0.15)) {
      const key = `${payer}/voucher`;
      const voucher = { op: "put", key, value: 0, ttlMs: Math.ceil(random.scale(1, 2000)) } as const;
      return db.commit({ checks: [{ key, version: null }], writes: [debit, voucher, credit] });
    }
    const commit = { id: world.newId(), writes: [debit, credit] };
    return Promise.all(times(random.pick([1, 1, 1, 2]), () => tolerate(db.commit(commit))));
  }

  async function audit(db: Database): Promise<void> {
    const balances = (await db.getMany<number>([...HOUSES, ...payers])).map((balance) => balance ?? 0);
    const total = balances.reduce((sum, balance) => sum + balance, 0);
    assert.ok(total === 0 && Math.max(...balances.slice(0, 2)) <= cap, `the till does not balance: ${balances}`);
  }

  /** Six ask for the last four places under a cap. */
  async function fillUp(db: Database): Promise<void> {
    const start = (await db.get<number>(house)) ?? 0;
    const take = async (index: number): Promise<number[]> => {
      const credit = { op: "add", key: house, amount: 1, max: start + 4 } as const;
      const commit = { id: world.newId(), writes: [credit, { op: "add", key: `payer/${index}`, amount: -1 } as const] };
      for (;;) {
        const answer = await db.commit(commit).catch((error: TidemarkError) => error);
        if (!(answer instanceof Error)) return [Number(answer.results[0]) - start];
        if (answer instanceof TidemarkError && answer.code === "out_of_bounds") return [];
        if (!answer.retryable) throw answer;
      }
    };
    const places = (await Promise.all(times(6, take))).flat().sort();
    assert.deepEqual(places, [1, 2, 3, 4], "a cap was passed, or was not reached");
  }

  return {
    splits: [...payers, ...HOUSES, house],
    step: (db) => (random.chance(0.1) ? audit(db) : Promise.all(times(random.int(1, 4), () => tolerate(pay(db))))),
    finish: (db) => audit(db).then(() => fillUp(db)),
  };
}
