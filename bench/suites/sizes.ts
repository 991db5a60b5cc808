/** Whether speed holds up with ten times the keys, and with a long history on one key. */
import { below, KEYS, keyOf, Records, SHARDS } from "../data.ts";
import type { Lab } from "../lab.ts";
import { Race } from "../measure.ts";
import { TidemarkStore } from "../stores.ts";

const MANY_KEYS = 1_000_000;
const VERSIONS = 10_000;

export async function sizes(lab: Lab): Promise<void> {
  const { url } = await lab.tidemark();
  const small = await Records.open(new TidemarkStore(url, "small"));
  const large = await Records.open(new TidemarkStore(url, "large"), MANY_KEYS);
  const deep = await Records.open(new TidemarkStore(url, "deep"));
  const deepKeys = Array.from({ length: SHARDS }, (_, shard) => keyOf((shard * KEYS) / SHARDS));
  const brief = await Records.open(new TidemarkStore(url, "brief"));
  await brief.store.db.configure({ retentionMs: 1000 });
  const { db } = deep.store;
  const at = (await db.put("mark", 0)).version;
  await db.delete("mark");
  for (let version = 0; version < VERSIONS; version += 25) {
    const round = Array.from({ length: 25 }, () => deepKeys).flat();
    await Promise.all(round.map((key) => deep.put(key, (value) => db.put(key, value))));
  }

  const cases = {
    "100,000 keys": [small, () => keyOf(below(KEYS))],
    "1,000,000 keys": [large, () => keyOf(below(MANY_KEYS))],
    "10,000 versions of a key": [deep, () => deepKeys[below(SHARDS)] ?? ""],
  } as const;
  const contenders = Object.entries(cases).flatMap(([size, [records, draw]]) => [
    { name: `get, ${size}`, operation: () => records.store.get(draw()), baseline: "get, 100,000 keys" },
    { name: `put, ${size}`, operation: () => records.put(draw()), baseline: "put, 100,000 keys" },
  ]);
  const extras = [
    {
      name: "get of the oldest of 10,000 versions",
      operation: () => deep.store.send("POST", "/read", { keys: [deepKeys[below(SHARDS)]], at }),
      baseline: "get, 100,000 keys",
    },
    {
      name: "put, with clean-up running",
      operation: () => brief.put(keyOf(below(KEYS))),
      baseline: "put, 100,000 keys",
    },
  ];
  const race = await Race.run([...contenders, ...extras], lab.pace);
  for (const records of [small, large, deep, brief]) await records.audit();

  lab.report.table(
    "By the size of the data",
    ["Workload", "a second", "p50 ms", "p99 ms", "÷ 100,000 keys"],
    [...contenders, ...extras].map(({ name, baseline }) => [name, ...race.columns(name), race.ratio(name, baseline)]),
  );
  for (const { name, baseline } of contenders.slice(2)) {
    lab.report.targets.push({ measure: `${name} ÷ at 100,000 keys`, value: race.ratio(name, baseline), atLeast: 0.8 });
  }
}
