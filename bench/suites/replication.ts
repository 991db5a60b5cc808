/** What quorum and chain replication cost, in groups of three. Every member runs in the one process here. */
import { REPLICATIONS, type Replication } from "../../src/api/wire.ts";
import { Bank, below, keyOf, splitsFor } from "../data.ts";
import type { Lab } from "../lab.ts";
import { type Contender, measure, Race } from "../measure.ts";
import type { Cell } from "../report.ts";
import { TidemarkStore } from "../stores.ts";
import { meterAt } from "./costs.ts";

const KEYS = 16_000;
const WORKLOADS = ["get", "add", "transfer"] as const;

async function contendersAt(url: string, replication: Replication): Promise<{ bank: Bank; contenders: Contender[] }> {
  const store = new TidemarkStore(url, replication);
  // Miniflare's requests come from North America, and so are near home.
  await store.db.configure({ region: "enam", splits: splitsFor(KEYS) });
  const bank = await Bank.open(store, KEYS);
  await bank.store.db.configure({ replication, replicas: replication === "async" ? [] : ["weur", "apac"] });
  const operations = {
    get: () => bank.store.get(keyOf(below(KEYS))),
    add: () => bank.add([[keyOf(below(KEYS)), 1]]),
    transfer: () => bank.add(bank.transfer()),
  };
  return {
    bank,
    contenders: WORKLOADS.map((name) => ({ name: `${replication} ${name}`, operation: operations[name] })),
  };
}

export async function replication(lab: Lab): Promise<void> {
  const [{ url }, metered] = [await lab.tidemark(), await lab.metered()];
  const subjects = [];
  for (const mode of REPLICATIONS) subjects.push(await contendersAt(url, mode));
  const race = await Race.run(
    subjects.flatMap(({ contenders }) => contenders),
    lab.pace,
  );
  for (const { bank } of subjects) await bank.audit();

  const rows: Cell[][] = [];
  for (const mode of REPLICATIONS) {
    const { contenders } = await contendersAt(metered.url, mode);
    const costOf = await meterAt(metered.url);
    for (const [index, contender] of contenders.entries()) {
      const { calls, rowsWritten, dollars } = await costOf((await measure(contender, lab.pace.seconds)).count);
      const { name } = contender;
      rows.push([
        name,
        ...race.columns(name),
        race.ratio(name, `async ${WORKLOADS[index]}`),
        calls,
        rowsWritten,
        dollars,
      ]);
    }
  }
  lab.report.table(
    "Replication modes",
    ["Mode and workload", "a second", "p50 ms", "p99 ms", "÷ async", "Object calls", "Rows written", "$ a million"],
    rows,
  );
}
