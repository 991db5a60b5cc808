/** Transactions over a user's own objects, against the same calls on a class without the mixin, which are not atomic. */
import { Accounts, type Manner } from "../accounts.ts";
import type { Lab } from "../lab.ts";
import { CONNECTIONS, type Contender, measure, Race } from "../measure.ts";
import type { Cell } from "../report.ts";
import { meterAt } from "./costs.ts";

interface Sides {
  readonly mixed: Accounts;
  readonly plain: Accounts;
}

const ACCOUNTS = 1000;
/** An object is slow to create, so the meter has an eighth of the objects and of the load, and conflicts are as likely. */
const METERED = { accounts: ACCOUNTS / 8, inFlight: CONNECTIONS / 8 };

const SEQUENTIAL = "one call after the other";

/** Each transfer, and the plain one that it is divided by. */
const TRANSFERS: readonly { name: string; manner: Manner; baseline?: string }[] = [
  { name: SEQUENTIAL, manner: {} },
  { name: "Promise.all", manner: { isParallel: true } },
  { name: "with a receipt key", manner: { hasReceipt: true }, baseline: SEQUENTIAL },
  { name: "with a CURRENT_TIMESTAMP entry", manner: { hasEntry: true } },
];

const ORDINARY_CALLS: Record<string, (accounts: Accounts) => Promise<unknown>> = {
  read: (accounts) => accounts.read("balance"),
  write: (accounts) => accounts.deposit(),
  "async method": (accounts) => accounts.read("balanceLater"),
};

const HOT_IN_FLIGHT = 16;
const COLUMNS = ["a second", "p50 ms", "p99 ms", "Plain, a second", "÷ plain"];

const plainOf = (name: string): string => `${name}: plain`;

function rowOf(race: Race, name: string, baseline: string = name): Cell[] {
  return [name, ...race.columns(name), race.median(plainOf(baseline)), race.ratio(name, plainOf(baseline))];
}

async function transfers(lab: Lab, { mixed, plain }: Sides): Promise<void> {
  const contenders = TRANSFERS.flatMap(({ name, manner, baseline }): Contender[] => [
    ...(baseline ? [] : [{ name: plainOf(name), operation: () => plain.transfer(manner) }]),
    { name, operation: () => mixed.transfer({ ...manner, isAtomic: true }) },
  ]);
  // A round ends when its last transaction does. With a rerun that can take a second, most of it with nothing else to do.
  const race = await Race.run(contenders, { ...lab.pace, seconds: 3 * lab.pace.seconds });
  lab.report.table(
    `A transfer between two of ${ACCOUNTS} objects`,
    ["Transaction", ...COLUMNS],
    TRANSFERS.map(({ name, baseline }) => rowOf(race, name, baseline)),
  );
  const value = race.ratio(SEQUENTIAL, plainOf(SEQUENTIAL));
  lab.report.targets.push({ measure: "transfer between objects ÷ two plain calls", value, atLeast: 0.2 });
}

async function ordinaryCalls(lab: Lab, { mixed, plain }: Sides): Promise<void> {
  const contenders = Object.entries(ORDINARY_CALLS).flatMap(([name, call]) => [
    { name: plainOf(name), operation: () => call(plain) },
    { name, operation: () => call(mixed) },
  ]);
  // The difference that is looked for is no larger than the noise of three rounds.
  const race = await Race.run(contenders, { ...lab.pace, rounds: 2 * lab.pace.rounds + 1 });
  const names = Object.keys(ORDINARY_CALLS);
  lab.report.table(
    "An ordinary call to an object with the mixin",
    ["Call", ...COLUMNS],
    names.map((name) => rowOf(race, name)),
  );
  for (const name of names) {
    const value = race.ratio(name, plainOf(name));
    lab.report.targets.push({ measure: `ordinary ${name} with the mixin ÷ without`, value, atLeast: 0.9 });
  }
}

async function hotObject(lab: Lab, { mixed }: Sides): Promise<void> {
  const operation = (): Promise<void> => mixed.transfer({ isAtomic: true }, 0);
  const contenders = [1, HOT_IN_FLIGHT].map((inFlight) => ({ name: String(inFlight), operation, inFlight }));
  // The rate is set by waiting, and so is steady enough for short rounds.
  const race = await Race.run(contenders, { ...lab.pace, seconds: lab.pace.seconds / 2 });
  lab.report.table(
    "Transfers that all come from one object",
    ["In flight", "a second", "p50 ms", "p99 ms"],
    contenders.map(({ name }) => [name, ...race.columns(name)]),
  );
}

async function billed(lab: Lab, { mixed, plain }: Sides, url: string): Promise<void> {
  const transfer = (manner: Manner) => (): Promise<void> => mixed.transfer({ ...manner, isAtomic: true });
  const contenders: Contender[] = [
    { name: "two plain calls", operation: () => plain.transfer({}) },
    ...TRANSFERS.map(({ name, manner }) => ({ name: `transfer, ${name}`, operation: transfer(manner) })),
    { name: `transfer, ${SEQUENTIAL}, alone`, operation: transfer({}), inFlight: 1 },
    { name: "read of two, Promise.all", operation: () => mixed.readTwo({ isAtomic: true, isParallel: true }) },
  ];
  const rows: Cell[][] = [];
  const costOf = await meterAt(url);
  for (const contender of contenders) {
    const { count } = await measure({ inFlight: METERED.inFlight, ...contender }, lab.pace.seconds);
    const { calls, rowsWritten, rowsRead, dollars } = await costOf(count);
    rows.push([contender.name, calls, rowsWritten, rowsRead, dollars]);
  }
  const header = ["Workload", "Object calls", "Rows written", "Rows read", "$ a million"];
  lab.report.table("For each operation on objects, reruns and clean-up included", header, rows);
}

async function sidesAt(mixedUrl: string, plainUrl: string, count: number): Promise<Sides> {
  const [mixed, plain] = await Promise.all([Accounts.transactional(mixedUrl, count), Accounts.plain(plainUrl, count)]);
  return { mixed, plain };
}

export async function objects(lab: Lab): Promise<void> {
  // Each side has a workerd of its own, as every object keeps files open, and one process may have only so many.
  const servers = await Promise.all([lab.objects(), lab.objects()]);
  const timed = await sidesAt(servers[0].url, servers[1].url, ACCOUNTS);
  for (const part of [transfers, ordinaryCalls, hotObject]) await part(lab, timed);
  await Promise.all([timed.mixed.audit(), timed.plain.audit()]);

  const { url } = await lab.meteredObjects();
  const metered = await sidesAt(url, url, METERED.accounts);
  await billed(lab, metered, url);
  await Promise.all([metered.mixed.audit(), metered.plain.audit()]);
}
