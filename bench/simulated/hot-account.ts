/** One account that is paid from every other shard, through many gateways. */
import assert from "node:assert/strict";
import { TUNING, type Tuning } from "../../src/engine/host/tuning.ts";
import { type Commit, type CommitResult, type Database, TidemarkError } from "../../src/index.ts";
import { collect, times } from "../../test/support/collect.ts";
import { House, outcomeOf, REFUSED_SHARE } from "../house.ts";
import type { Lab } from "../lab.ts";
import type { Sample } from "../measure.ts";
import { newPlanet } from "./planet.ts";
import { drive } from "./scale.ts";

const SHARDS = 64;
const CLIENTS_PER_GATEWAY = 4;
const ACCOUNTS_PER_SHARD = 10_000;
/** Accounts start absent, which counts as 0, and may go this far into debt. */
const CREDIT_LIMIT = 1_000_000;
const MEASURED_MS = 2000;
const MOST_ATTEMPTS = 10;

/** With one commit in each round, the commits take turns at the account. */
const TAKING_TURNS = { ...TUNING, roundMembers: 1 };

const keyOf = (shard: number, index: number): string => `${1000 + shard}/${index}`;

/** When commits take turns, the queue can outlast a request. A commit that ends as `unavailable` has not applied. */
async function commitPatiently(db: Database, commit: Commit): Promise<CommitResult> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await db.commit(commit);
    } catch (error) {
      if (attempt === MOST_ATTEMPTS || !(error instanceof TidemarkError && error.code === "unavailable")) throw error;
    }
  }
}

async function payments(tuning: Tuning): Promise<Sample> {
  const world = newPlanet({ tuning });
  const { random } = world;
  const house = new House(keyOf(0, 0));
  const debts = new Map<string, number>();

  async function pay(db: Database): Promise<void> {
    const payer = keyOf(random.int(1, SHARDS - 1), random.int(1, ACCOUNTS_PER_SHARD));
    const isOverdraft = random.next() < REFUSED_SHARE;
    const amount = isOverdraft ? 2 * CREDIT_LIMIT : random.int(1, 9);
    const commit = commitPatiently(db, {
      writes: [
        { op: "add", key: payer, amount: -amount, min: -CREDIT_LIMIT },
        { op: "add", key: house.key, amount },
      ],
    });
    const result = await outcomeOf(commit, isOverdraft);
    if (result === undefined) return;
    house.note(amount, result);
    debts.set(payer, (debts.get(payer) ?? 0) - amount);
  }

  const sample = await world.run(async () => {
    const admin = world.connect("admin", world.newGateway("gateway"));
    await admin.configure({ splits: times(SHARDS - 1, (shard) => keyOf(shard + 1, 0)) });
    const gateways = times(SHARDS, (index) => world.newGateway(`gateway${index}`));
    await Promise.all(gateways.map((site, index) => world.connect(`visitor${index}`, site).describe()));
    const clients = gateways.flatMap((site) => times(CLIENTS_PER_GATEWAY, () => world.connect("client", site)));
    const operations = clients.map((db) => () => pay(db));
    const measured = await drive(world, operations, MEASURED_MS);
    house.audit(await admin.get(house.key));
    const payers = await collect(admin.list<number>({ start: keyOf(1, 0), pageSize: 1000 }));
    assert.deepEqual(new Map(payers.map(({ key, value }) => [key, value])), debts);
    return measured;
  }, Number.POSITIVE_INFINITY);
  world.close();
  return sample;
}

export async function hotAccount({ report }: Lab): Promise<void> {
  const [inTurns, shared] = [await payments(TAKING_TURNS), await payments(TUNING)];
  report.table(
    `Simulated: payments into one account, a tenth refused, with ${SHARDS} shards and gateways, and ${CLIENTS_PER_GATEWAY} clients on each`,
    ["Commits", "a second", "p50 ms", "p99 ms"],
    Object.entries({ "taking turns": inTurns, "sharing rounds": shared }).map(([name, { perSecond, p50Ms, p99Ms }]) => [
      name,
      perSecond,
      p50Ms,
      p99Ms,
    ]),
  );
  const value = shared.perSecond / inTurns.perSecond;
  report.targets.push({ measure: "simulated hot account, sharing rounds ÷ taking turns", value, atLeast: 20 });
}
