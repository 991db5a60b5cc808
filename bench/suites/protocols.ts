/** What more participants, 3PC and locks cost, under load and for a client on its own. */
import { Bank, keyOf } from "../data.ts";
import type { Lab } from "../lab.ts";
import { type Contender, Race } from "../measure.ts";
import { TidemarkStore } from "../stores.ts";
import { interactively } from "./baselines.ts";

const PARTICIPANTS = [1, 2, 5, 10, 20, 50];
const PROTOCOLS = ["2pc", "3pc"];

function commits(bank: Bank<TidemarkStore>, sizes: readonly number[], inFlight: number): Contender[] {
  return sizes.flatMap((size) =>
    PROTOCOLS.map((protocol) => ({
      name: `${size} ${protocol}`,
      operation: () => bank.add(bank.transfer(size), (amounts) => bank.store.add(amounts, protocol)),
      inFlight,
    })),
  );
}

export async function participants(lab: Lab): Promise<void> {
  const bank = await Bank.open(new TidemarkStore((await lab.tidemark()).url, "bank"), 100_000, 50);
  const race = await Race.run(commits(bank, PARTICIPANTS, 64), lab.pace);
  await bank.audit();
  lab.report.table(
    "Commits by the number of shards in each, out of 50",
    ["Shards", "2PC, a second", "p50 ms", "p99 ms", "3PC, a second", "p50 ms", "p99 ms", "3PC ÷ 2PC"],
    PARTICIPANTS.map((size) => [
      String(size),
      ...PROTOCOLS.flatMap((protocol) => race.columns(`${size} ${protocol}`)),
      race.ratio(`${size} 3pc`, `${size} 2pc`),
    ]),
  );
}

export async function latency(lab: Lab): Promise<void> {
  const { url } = await lab.tidemark({ TIDEMARK_CLOCK_EPSILON_MS: "0" });
  const bank = await Bank.open(new TidemarkStore(url, "bank"));
  const race = await Race.run(commits(bank, [1, 2], 1), lab.pace);
  await bank.audit();
  const cases = { "1 shard": "1 2pc", "2 shards, 2PC": "2 2pc", "2 shards, 3PC": "2 3pc" };
  lab.report.table(
    "One client on its own, with ε = 0",
    ["Commit", "a second", "p50 ms", "p99 ms"],
    Object.entries(cases).map(([label, name]) => [label, ...race.columns(name)]),
  );
  const value = race.ratio("2 2pc", "1 2pc", "p50Ms");
  lab.report.targets.push({ measure: "lone client: latency of 2 shards ÷ 1 shard", value, atMost: 2.5 });
}

export async function locking(lab: Lab): Promise<void> {
  const bank = await Bank.open(new TidemarkStore((await lab.tidemark()).url, "bank"));
  const modes = {
    "never locking": { lockAfter: Number.POSITIVE_INFINITY, maxAttempts: 10_000 },
    "optimistic (the default)": {},
    pessimistic: { locking: "pessimistic" },
  };
  const loads = { "scattered transfers": () => bank.transfer(), "one hot key": () => [[keyOf(0), 1]] as const };
  const contenders = Object.entries(loads).flatMap(([load, draw]) =>
    Object.entries(modes).map(([mode, options]) => ({
      name: `${load}, ${mode}`,
      operation: () => bank.add(draw(), interactively(bank.store.db, options)),
    })),
  );
  const race = await Race.run(contenders, lab.pace);
  await bank.audit();
  lab.report.table(
    "Transactions that read and then write, through the client",
    ["Load and locking", "a second", "p50 ms", "p99 ms"],
    contenders.map(({ name }) => [name, ...race.columns(name)]),
  );
}
