import type { Database } from "../../../src/client/database.ts";
import { Recorder, type Step } from "../../../src/tools/verify/recorder.ts";
import type { World } from "../world/world.ts";
import { names, type Workload } from "./workload.ts";

/** Reads, blind writes, and writes that depend on a read of other keys, which invites write skew. */
export function registers({ random }: World): Workload {
  const keys = names("register", random.int(2, 5));
  const recorder = new Recorder();
  let lastValue = 0;

  async function read(db: Database, some: string[], steps: Step[]) {
    const entries = await db.getEntries(some);
    steps.push(...some.map((key, index) => ["r", key, entries[index]?.value ?? null] as const));
    return some.map((key, index) => ({ key, version: entries[index]?.version ?? null }));
  }

  return {
    splits: keys,
    history: { model: "rw-register", events: recorder.events },
    step: (db, client) =>
      recorder.record(client, async (steps) => {
        const kind = random.pick(["read", "read", "write", "conditional", "conditional"]);
        const checks = kind === "write" ? [] : await read(db, random.sample(keys, random.int(1, 3)), steps);
        if (kind === "read") return;
        const writes = random
          .sample(keys, random.int(1, 2))
          .map((key) => ({ op: "put", key, value: ++lastValue }) as const);
        steps.push(...writes.map(({ key, value }) => ["w", key, value] as const));
        await db.commit({ checks, writes });
      }),
    finish: (db, client) => recorder.record(client, (steps) => read(db, keys, steps)),
  };
}
