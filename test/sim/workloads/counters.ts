import assert from "node:assert/strict";
import { TidemarkError } from "../../../src/api/errors.ts";
import { Recorder } from "../../../src/tools/verify/recorder.ts";
import type { World } from "../world/world.ts";
import { names, type Workload } from "./workload.ts";

/** Increments, each sent with its own id until it is known to have counted, and sometimes again after that. */
export function counters(world: World): Workload {
  const { random } = world;
  const keys = names("counter", random.int(2, 4));
  const recorder = new Recorder();
  const counted = new Map(keys.map((key) => [key, 0]));

  return {
    splits: keys,
    history: { model: "rw-register", events: recorder.events },
    step: (db, client) =>
      recorder.record(client, async (steps) => {
        const some = random.sample(keys, random.int(1, 3));
        const commit = { id: world.newId(), writes: some.map((key) => ({ op: "add", key, amount: 1 }) as const) };
        const send = async (): Promise<(number | null)[]> => {
          for (;;) {
            const answer = await db.commit(commit).catch((error: unknown) => error);
            if (!(answer instanceof Error)) return (answer as { results: number[] }).results;
            if (!(answer instanceof TidemarkError && answer.retryable)) throw answer;
            await world.sleep(500);
          }
        };
        const [results, ...copies] = await Promise.all(Array.from({ length: random.pick([1, 1, 2]) }, send));
        if (random.chance(0.3)) copies.push(await send());
        for (const copy of copies) assert.deepEqual(copy, results, "two copies of a commit had different results");
        for (const [index, key] of some.entries()) {
          const sum = results?.[index] ?? 0;
          steps.push(["r", key, sum === 1 ? null : sum - 1], ["w", key, sum]);
          counted.set(key, (counted.get(key) ?? 0) + 1);
        }
      }),
    async finish(db) {
      const stored = (await db.getMany(keys)).map((sum) => sum ?? 0);
      assert.deepEqual(stored, [...counted.values()], "a counter is not the number of its increments");
    },
  };
}
