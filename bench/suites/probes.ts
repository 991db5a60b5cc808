/** Where the limit is: servers with no locks, validation or range map, against one plain object. */
import assert from "node:assert/strict";
import { LIMITS } from "../../src/api/limits.ts";
import { TUNING } from "../../src/engine/host/tuning.ts";
import { Bank, below, KEYS, keyOf, Records, SHARDS } from "../data.ts";
import { sender } from "../http.ts";
import type { Lab } from "../lab.ts";
import { type Contender, type Operation, Race } from "../measure.ts";
import { type Amounts, additions, baselineStore, TidemarkStore } from "../stores.ts";
import { subjectOf } from "./baselines.ts";

const IN_FLIGHT = 512;

export async function probes(lab: Lab): Promise<void> {
  const { url } = await lab.probes({
    EPSILON_MS: String(LIMITS.epsilonMsDefault),
    BATCH_WAIT_MS: String(TUNING.batchWaitMs),
    KEYS_PER_SHARD: String(KEYS / SHARDS),
  });
  const [plain, rows, versions, bank] = await Promise.all([
    subjectOf((table) => baselineStore(url, "plain", table)),
    Records.open(baselineStore(url, "one-row", "rows")),
    Records.open(baselineStore(url, "versions", "versions")),
    Bank.open(baselineStore(url, "two-phase", "bank")),
  ]);
  const send = sender(url);
  const putAt = (path: string, records: Records): Operation => {
    return () => {
      const key = keyOf(below(KEYS));
      return records.put(key, (value) => send("POST", path, [key, value]));
    };
  };
  const getAt = (path: string): Operation => {
    return async () => {
      const [[row]] = await send<[[{ value: unknown }]]>("GET", `${path}/get?key=${keyOf(below(KEYS))}`);
      assert.equal(typeof row.value, "string");
    };
  };
  const clientOf = (database: string): ((amounts: Amounts) => Promise<unknown>) => {
    const { db } = new TidemarkStore(url, database);
    return (amounts) => db.commit({ writes: additions(amounts) });
  };
  const [toNothing, toBank] = [clientOf("nothing"), clientOf("bank")];

  /** The first of each ladder is its baseline. */
  const ladders: Record<string, Contender[]> = {
    get: [
      { name: "get: the plain object", operation: getAt("/plain/records") },
      { name: `${SHARDS} objects that keep versions, shared calls`, operation: getAt("/read/versions") },
      { name: "the same, and a shared clock call as in open", operation: getAt("/read-clock/versions") },
    ],
    put: [
      { name: "put: the plain object", operation: putAt("/plain/records/put", plain.records) },
      { name: "the same, with a wait of 2ε", operation: putAt("/plain/records/put?wait", plain.records) },
      { name: `${SHARDS} objects, shared calls, one row, the wait`, operation: putAt("/one-row/rows/put", rows) },
      { name: "a version row and a state row, the wait", operation: putAt("/versions/versions/put", versions) },
      { name: "those rows, with no wait", operation: putAt("/versions-no-wait/versions/put", versions) },
      {
        name: "those rows, the wait, and a shared clock call as in open",
        operation: putAt("/versions-clock/versions/put", versions),
      },
    ],
    transfer: [
      { name: "transfer: the plain object", operation: () => plain.bank.add(plain.bank.transfer()) },
      { name: "bare 2PC", operation: () => bank.add(bank.transfer()) },
      {
        name: `client, ${IN_FLIGHT} in flight, answered at once`,
        operation: () => toNothing(bank.transfer()),
        inFlight: IN_FLIGHT,
      },
      {
        name: `client, ${IN_FLIGHT} in flight, bare 2PC`,
        operation: () => bank.add(bank.transfer(), toBank),
        inFlight: IN_FLIGHT,
      },
    ],
  };
  const race = await Race.run(Object.values(ladders).flat(), lab.pace);
  for (const data of [plain.records, plain.bank, rows, versions, bank]) await data.audit();

  for (const [workload, ladder] of Object.entries(ladders)) {
    lab.report.table(
      `Stripped-down servers: the limit for a ${workload}`,
      ["Server", "a second", "p50 ms", "p99 ms", "÷ plain"],
      ladder.map(({ name }) => [name, ...race.columns(name), race.ratio(name, ladder[0]?.name ?? "")]),
    );
  }
}
