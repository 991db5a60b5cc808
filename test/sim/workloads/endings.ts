import assert from "node:assert/strict";
import type { Database } from "../../../src/client/database.ts";
import { tolerate } from "../tolerate.ts";
import type { World } from "../world/world.ts";
import { names, type Workload } from "./workload.ts";

const ENDINGS = ["return", "throw", "abort", "commit", "be refused"] as const;

/**
 * Transactions that read a key as it is being written, and then end in each way that they can. None may end before
 * the version that it saw has passed, and no other call of its client may show an older one meanwhile.
 */
export function endings(world: World, areClocksTrue: boolean): Workload {
  const { random } = world;
  const keys = names("ending", 2);

  async function versionByAnotherCall(db: Database, key: string): Promise<number | undefined> {
    if (random.chance(0.4)) return (await db.getEntry(key))?.version ?? 0;
    if (random.chance(0.5)) return (await db.history(key, { limit: 1 }))[0]?.version ?? 0;
    return (await db.put("ending/other", 0)).version;
  }

  async function glimpse(db: Database, key: string): Promise<void> {
    const [ending, controller, stop] = [random.pick(ENDINGS), new AbortController(), new Error("stop")];
    let seen = 0;
    await world.sleep(random.scale(1, 100));
    const ended = db.transaction(
      async (tx) => {
        const version = (await tx.getEntry(key))?.version ?? 0;
        seen = Math.max(seen, version);
        const next = random.chance(0.4) ? await tolerate(versionByAnotherCall(db, key)) : undefined;
        assert.ok(!areClocksTrue || version <= (next ?? version), `a client went back from ${version} to ${next}`);
        if (ending === "throw") throw stop;
        if (ending === "abort") controller.abort(stop);
        if (ending === "commit") tx.put(key, 0);
        if (ending === "be refused") tx.add("ending/other", -1, { min: 0 });
      },
      { signal: controller.signal, maxAttempts: 3 },
    );
    const error = await ended.then(undefined, (thrown: unknown) => thrown);
    if (error !== stop && error !== undefined) await tolerate(ended);
    // A transaction that cannot reach a clock says so, and then tells nothing of what it read.
    if (!areClocksTrue || (error as { retryable?: boolean } | undefined)?.retryable) return;
    assert.ok(seen < world.scheduler.now, `a transaction that was to ${ending} ended before ${seen} had passed`);
  }

  return {
    splits: keys,
    step(db) {
      const key = random.pick(keys);
      return Promise.all([tolerate(db.put(key, 0)), glimpse(db, key)]);
    },
    finish: (db) => glimpse(db, random.pick(keys)),
  };
}
