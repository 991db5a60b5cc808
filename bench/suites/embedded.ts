/** Tidemark through `open` against one plain object, and what is left when requests share no calls. */
import { below, KEYS, keyOf } from "../data.ts";
import type { Lab } from "../lab.ts";
import { type Contender, type Operation, Race } from "../measure.ts";
import { baselineStore, EmbeddedStore } from "../stores.ts";
import { interactively, subjectOf } from "./baselines.ts";

type Subject = Awaited<ReturnType<typeof subjectOf<EmbeddedStore>>>;

/** Each workload, with its counterpart in the plain object, and the target for the ratio between them. */
const CASES = [
  { workload: "get", baseline: "get", atLeast: 0.75 },
  { workload: "put", baseline: "put", atLeast: 0.85 },
  { workload: "transfer", baseline: "transfer", atLeast: 0.75 },
  { workload: "read-then-write transfer", baseline: "transfer", atLeast: 0.45 },
] as const;

type Operations = Record<(typeof CASES)[number]["workload"], Operation>;

const anyKey = (): string => keyOf(below(KEYS));

function throughOpen({ records, bank }: Subject): Operations {
  return {
    get: () => records.store.get(anyKey()),
    put: () => records.put(anyKey()),
    transfer: () => bank.add(bank.transfer()),
    "read-then-write transfer": () => bank.add(bank.transfer(), (amounts) => bank.store.readThenWrite(amounts)),
  };
}

function overHttp({ records, bank }: Subject): Operations {
  return {
    get: () => records.store.http.get(anyKey()),
    put: () => {
      const key = anyKey();
      return records.put(key, (value) => records.store.http.put(key, value));
    },
    transfer: () => bank.add(bank.transfer(), (amounts) => bank.store.http.add(amounts)),
    "read-then-write transfer": () => bank.add(bank.transfer(), interactively(bank.store.db)),
  };
}

export async function embedded(lab: Lab): Promise<void> {
  const servers = await Promise.all([lab.embedded(), lab.embedded({}, false), lab.baselines()]);
  const [shared, unshared, plain] = await Promise.all([
    subjectOf((table) => new EmbeddedStore(servers[0].url, table)),
    subjectOf((table) => new EmbeddedStore(servers[1].url, table)),
    subjectOf((table) => baselineStore(servers[2].url, "plain", table)),
  ]);
  const paths = Object.entries({
    open: throughOpen(shared),
    "open, no sharing": throughOpen(unshared),
    "HTTP, no sharing": overHttp(unshared),
  });
  const inPlain: Partial<Operations> = {
    get: () => plain.records.store.get(anyKey()),
    put: () => plain.records.put(anyKey()),
    transfer: () => plain.bank.add(plain.bank.transfer()),
  };
  const contenders = CASES.flatMap(({ workload }) =>
    [["plain", inPlain] as const, ...paths].flatMap(([path, { [workload]: operation }]): Contender[] =>
      operation ? [{ name: `${workload}: ${path}`, operation }] : [],
    ),
  );
  const race = await Race.run(contenders, lab.pace);
  await Promise.all([shared, unshared, plain].flatMap(({ records, bank }) => [records.audit(), bank.audit()]));

  lab.report.table(
    "Through open, and with no sharing among requests",
    ["Workload and path", "a second", "p50 ms", "p99 ms", "Plain, a second", "÷ plain"],
    CASES.flatMap(({ workload, baseline }) =>
      paths.map(([path]) => {
        const [name, divisor] = [`${workload}: ${path}`, `${baseline}: plain`];
        return [name, ...race.columns(name), race.median(divisor), race.ratio(name, divisor)];
      }),
    ),
  );
  for (const { workload, baseline, atLeast } of CASES) {
    const value = race.ratio(`${workload}: open`, `${baseline}: plain`);
    lab.report.targets.push({ measure: `${workload} through open ÷ plain object`, value, atLeast });
  }
}
