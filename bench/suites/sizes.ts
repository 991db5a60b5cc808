/** Whether speed holds up with ten times the keys, and with a long history on one key. */
import { audit, below, fill, KEYS, keyOf, RECORD, SHARDS } from "../data.ts";
import type { Lab } from "../lab.ts";
import { Race } from "../measure.ts";
import { TidemarkStore } from "../stores.ts";

const MANY_KEYS = 1_000_000;
const VERSIONS = 10_000;

export async function sizes(lab: Lab): Promise<void> {
  const { url } = await lab.tidemark();
  const small = await fill(new TidemarkStore(url, "small"), RECORD, KEYS, SHARDS);
  const large = await fill(new TidemarkStore(url, "large"), RECORD, MANY_KEYS, SHARDS);
  const deep = await fill(new TidemarkStore(url, "deep"), RECORD, KEYS, SHARDS);
  const deepKeys = Array.from({ length: SHARDS }, (_, shard) => keyOf((shard * KEYS) / SHARDS));
  for (let version = 0; version < VERSIONS; version += 25) {
    const writes = deepKeys.map((key) => ({ op: "put", key, value: RECORD }));
    const requests = Array.from({ length: 25 }, () => writes.map((write) => ({ commit: { writes: [write] } }))).flat();
    await deep.send("POST", "/batch", { requests });
  }

  const cases = {
    "100,000 keys": [small, () => keyOf(below(KEYS))],
    "1,000,000 keys": [large, () => keyOf(below(MANY_KEYS))],
    "10,000 versions of a key": [deep, () => deepKeys[below(SHARDS)] ?? ""],
  } as const;
  const contenders = Object.entries(cases).flatMap(([size, [store, draw]]) => [
    { name: `get, ${size}`, operation: () => store.get(draw()), baseline: "get, 100,000 keys" },
    { name: `put, ${size}`, operation: () => store.put(draw(), RECORD), baseline: "put, 100,000 keys" },
  ]);
  const race = await Race.run(contenders, lab.pace);
  for (const store of [small, deep]) await audit(store, KEYS, () => RECORD);
  await audit(large, MANY_KEYS, () => RECORD);

  lab.report.table(
    "By the size of the data",
    ["Workload", "a second", "p50 ms", "p99 ms", "÷ 100,000 keys"],
    contenders.map(({ name, baseline }) => [name, ...race.columns(name), race.ratio(name, baseline)]),
  );
  for (const { name, baseline } of contenders.slice(2)) {
    lab.report.targets.push({ measure: `${name} ÷ at 100,000 keys`, value: race.ratio(name, baseline), atLeast: 0.8 });
  }
}
