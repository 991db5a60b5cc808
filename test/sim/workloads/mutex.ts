import assert from "node:assert/strict";
import { TidemarkError } from "../../../src/api/errors.ts";
import { PROPAGATIONS } from "../../../src/api/wire.ts";
import type { World } from "../world/world.ts";
import type { Workload } from "./workload.ts";

const KEYS = ["locked/a", "locked/z"];

/** Holders of one named lock read two lists with no check on them, and add their fence to both. Only the lock keeps that safe. */
export function mutex(world: World, areClocksTrue: boolean): Workload {
  const { random } = world;
  const [published, refused] = [new Set<number>(), new Set<number>()];
  const running = new Set<AbortSignal>();
  return {
    splits: KEYS,
    async step(db) {
      let fence = 0;
      const options = {
        ttlMs: Math.ceil(random.scale(200, 5000)),
        timeoutMs: 3000,
        propagation: random.pick(PROPAGATIONS),
      };
      const locked = db.lock(
        "mutex",
        async (held) => {
          fence = held.fence;
          if (areClocksTrue && [...running].some(({ aborted }) => !aborted))
            world.fail(new Error("a lock was granted before its last holder had been told to stop"));
          running.add(held.signal);
          try {
            for (const key of KEYS) held.put(key, [...((await held.get<number[]>(key)) ?? []), fence]);
            await world.sleep(random.scale(1, random.pick([300, 5000])));
          } finally {
            running.delete(held.signal);
          }
        },
        options,
      );
      await locked.catch((error: unknown) => {
        if (error instanceof TidemarkError && error.code !== "outcome_unknown") refused.add(fence);
        if (error instanceof TidemarkError && error.code === "check_failed") world.record("lock:lost", () => "");
        throw error;
      });
      published.add(fence);
      world.record("lock:published", () => "");
    },
    async finish(db) {
      const [fences = [], copy = []] = await db.getMany<number[]>(KEYS);
      assert.deepEqual(copy, fences, "a release was torn, or a holder read stale data");
      assert.deepEqual(
        fences,
        [...new Set(fences)].sort((a, b) => a - b),
        "fences do not rise",
      );
      assert.ok(
        [...published].every((fence) => fences.includes(fence)),
        "a holder's write was lost",
      );
      assert.ok(!fences.some((fence) => refused.has(fence)), "a holder that was refused has written");
    },
  };
}
