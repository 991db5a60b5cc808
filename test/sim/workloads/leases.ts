import assert from "node:assert/strict";
import type { World } from "../world/world.ts";
import type { Workload } from "./workload.ts";

const LEASE = "lease/holder";
const GUARDED = ["lease/a-guarded", "lease/z-guarded"];

/** Clients take a lease that soon expires, and write other keys for as long as their checks on it hold. */
export function leases(world: World): Workload {
  const { random } = world;
  return {
    splits: [LEASE, ...GUARDED],
    async step(db) {
      if (random.chance(0.3)) {
        for (const key of [LEASE, random.pick(GUARDED)]) await db.get(key);
        return;
      }
      const ttlMs = Math.ceil(random.scale(1, 8) * (2 * world.epsilonMs + 10));
      const taken = {
        checks: [{ key: LEASE, version: null }],
        writes: [{ op: "put", key: LEASE, value: 0, ttlMs }],
      } as const;
      const fence = (await db.commit(taken)).version;
      for (let round = 0; round < 4; round++) {
        const checks = [
          random.chance(0.7) ? { key: LEASE, version: fence } : { range: { prefix: LEASE }, unchangedSince: fence },
        ];
        const { version } = await db.commit({
          checks,
          writes: [{ op: "put", key: random.pick(GUARDED), value: fence }],
        });
        assert.ok(
          fence < version && version < fence + ttlMs * 1000,
          `a write at ${version} outlived the lease ${fence}`,
        );
      }
    },
    finish: (db) => db.getMany([LEASE, ...GUARDED]),
  };
}
