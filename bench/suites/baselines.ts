/** Tidemark against one plain object and D1. */
import type { Database } from "../../src/index.ts";
import { Bank, below, KEYS, keyOf, Records } from "../data.ts";
import type { Lab } from "../lab.ts";
import { type Operation, Race } from "../measure.ts";
import type { Cell } from "../report.ts";
import { type Amounts, additions, baselineStore, type Store, TidemarkStore } from "../stores.ts";
import { zipf } from "../zipf.ts";

interface Subject {
  readonly records: Records;
  readonly bank: Bank;
}

const rank = zipf(KEYS, 0.99, Math.random);
/** YCSB scatters its popular keys, and so does a stride that shares no factor with the number of keys. */
const popularKey = (): string => keyOf((rank() * 61_803) % KEYS);

function ycsb(readShare: number, write: (records: Records, key: string) => Promise<unknown>) {
  return ({ records }: Subject): Promise<unknown> =>
    Math.random() < readShare ? records.store.get(popularKey()) : write(records, popularKey());
}

const update = (records: Records, key: string): Promise<unknown> => records.put(key);

export const WORKLOADS: Record<string, (subject: Subject) => Promise<unknown>> = {
  get: ({ records }) => records.store.get(keyOf(below(KEYS))),
  put: ({ records }) => update(records, keyOf(below(KEYS))),
  "scan of 20": ({ records }) => records.store.scan(keyOf(below(KEYS)), 20),
  transfer: ({ bank }) => bank.add(bank.transfer()),
  "add, scattered": ({ bank }) => bank.add([[keyOf(below(KEYS)), 1]]),
  "add, one hot key": ({ bank }) => bank.add([[keyOf(0), 1]]),
  "YCSB A": ycsb(0.5, update),
  "YCSB B": ycsb(0.95, update),
  // As YCSB has it: a read and then a write, with no transaction around the two.
  "YCSB F": ycsb(0.5, (records, key) => records.store.get(key).then(() => update(records, key))),
};

/** A transfer that reads both balances and writes them back. */
export function interactively(db: Database, options = {}): (amounts: Amounts) => Promise<void> {
  return (amounts) =>
    db.transaction(async (tx) => {
      const keys = amounts.map(([key]) => key);
      const balances = await tx.getMany<number>(keys, { forUpdate: true });
      for (const [index, [key, amount]] of amounts.entries()) tx.put(key, (balances[index] ?? 0) + amount);
    }, options);
}

export async function subjectOf<S extends Store>(
  open: (table: string) => S,
): Promise<{ records: Records<S>; bank: Bank<S> }> {
  return { records: await Records.open(open("records")), bank: await Bank.open(open("bank")) };
}

export async function baselines(lab: Lab): Promise<void> {
  const { report, pace } = lab;
  const [ours, theirs] = await Promise.all([lab.tidemark(), lab.baselines()]);
  const [tidemark, plain, d1] = await Promise.all([
    subjectOf((table) => new TidemarkStore(ours.url, table)),
    subjectOf((table) => baselineStore(theirs.url, "plain", table)),
    subjectOf((table) => baselineStore(theirs.url, "d1", table)),
  ]);
  const subjects = Object.entries({ tidemark, plain, d1 });
  const { bank } = tidemark;
  const { db } = bank.store;
  const throughClient: Record<string, { operation: Operation; inFlight: number }> = {
    "transfer, client, 512 in flight": {
      operation: () => bank.add(bank.transfer(), (amounts) => db.commit({ writes: additions(amounts) })),
      inFlight: 512,
    },
    "interactive transfer, client": { operation: () => bank.add(bank.transfer(), interactively(db)), inFlight: 64 },
  };

  const contenders = Object.entries(WORKLOADS).flatMap(([workload, run]) => [
    ...subjects.map(([name, subject]) => ({ name: `${workload}: ${name}`, operation: () => run(subject) })),
    ...Object.entries(workload === "transfer" ? throughClient : {}).map(([name, rest]) => ({ name, ...rest })),
  ]);
  const race = await Race.run(contenders, pace);
  for (const [, subject] of subjects) await Promise.all([subject.bank.audit(), subject.records.audit()]);

  const row = (label: string, name: string, workload: string): Cell[] => {
    const against = (baseline: string): number[] => [
      race.median(`${workload}: ${baseline}`),
      race.ratio(name, `${workload}: ${baseline}`),
    ];
    return [label, ...race.columns(name), ...against("plain"), ...against("d1")];
  };
  report.table(
    "Against one plain object and D1",
    ["Workload", "a second", "p50 ms", "p99 ms", "Plain, a second", "÷ plain", "D1, a second", "÷ D1"],
    [
      ...Object.keys(WORKLOADS).map((workload) => row(workload, `${workload}: tidemark`, workload)),
      ...Object.keys(throughClient).map((name) => row(name, name, "transfer")),
    ],
  );
  const toPlain = (workload: string): number => race.ratio(`${workload}: tidemark`, `${workload}: plain`);
  const batched = race.ratio("transfer, client, 512 in flight", "transfer: plain");
  const hot = race.ratio("add, one hot key: tidemark", "add, scattered: tidemark");
  report.targets.push(
    { measure: "transfer across shards ÷ inside one plain object", value: toPlain("transfer"), atLeast: 0.7 },
    { measure: "put ÷ plain object", value: toPlain("put"), atLeast: 1 },
    { measure: "strong get ÷ plain object", value: toPlain("get"), atLeast: 0.8 },
    { measure: "transfers through the client, 512 in flight ÷ plain object", value: batched, atLeast: 4 },
    { measure: "adds to one hot key ÷ to scattered keys", value: hot, atLeast: 0.8 },
  );
}
