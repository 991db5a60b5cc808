/** Transactions that all read one key and write it back, with default options. */
import { LIMITS } from "../../src/api/limits.ts";
import { Bank, keyOf } from "../data.ts";
import type { Lab } from "../lab.ts";
import { type Contender, Race } from "../measure.ts";
import { baselineStore, EmbeddedStore } from "../stores.ts";

const KEY = keyOf(0);
const NARROW_EPSILON_MS = 2;
const WIDE_EPSILON_MS = 40;

const PATHS: Record<string, (store: EmbeddedStore) => Promise<unknown>> = {
  "over HTTP": ({ db }) => db.transaction(async (tx) => tx.put(KEY, ((await tx.get<number>(KEY)) ?? 0) + 1)),
  "through open": (store) => store.increment(KEY),
};

const nameOf = (path: string, epsilonMs: number): string => `${path}, ε = ${epsilonMs} ms`;

async function counterAt(lab: Lab, epsilonMs: number): Promise<{ bank: Bank; contenders: Contender[] }> {
  const { url } = await lab.embedded({ TIDEMARK_CLOCK_EPSILON_MS: String(epsilonMs) });
  const bank = await Bank.open(new EmbeddedStore(url, "counter"), 1, 1);
  const contenders = Object.entries(PATHS).map(([path, increment]) => ({
    name: nameOf(path, epsilonMs),
    operation: () => bank.add([[KEY, 1]], () => increment(bank.store)),
  }));
  return { bank, contenders };
}

export async function hotCounter(lab: Lab): Promise<void> {
  const epsilonsMs = [NARROW_EPSILON_MS, LIMITS.epsilonMsDefault, WIDE_EPSILON_MS];
  const counters = await Promise.all(epsilonsMs.map((epsilonMs) => counterAt(lab, epsilonMs)));
  const plain = await Bank.open(baselineStore((await lab.baselines()).url, "plain", "counter"), 1, 1);
  const contenders = [
    { name: "plain object", operation: () => plain.add([[KEY, 1]]) },
    ...counters.flatMap((counter) => counter.contenders),
  ];
  const race = await Race.run(contenders, lab.pace);
  for (const bank of [plain, ...counters.map((counter) => counter.bank)]) await bank.audit();

  lab.report.table(
    "Read-then-write on one key",
    ["Path", "a second", "p50 ms", "p99 ms", "÷ plain"],
    contenders.map(({ name }) => [name, ...race.columns(name), race.ratio(name, "plain object")]),
  );
  for (const path of Object.keys(PATHS)) {
    const usual = nameOf(path, LIMITS.epsilonMsDefault);
    const subject = `read-then-write on one key ${path}`;
    lab.report.targets.push(
      { measure: `${subject} ÷ plain object`, value: race.ratio(usual, "plain object"), atLeast: 0.08 },
      {
        measure: `${subject}, at ε = ${WIDE_EPSILON_MS} ms ÷ at ${NARROW_EPSILON_MS} ms`,
        value: race.ratio(nameOf(path, WIDE_EPSILON_MS), nameOf(path, NARROW_EPSILON_MS)),
        atLeast: 0.6,
      },
    );
  }
}
