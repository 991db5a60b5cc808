/** What goes on beside a run's workloads: somebody reshapes the shards, and others watch the keys. */
import assert from "node:assert/strict";
import { TidemarkError } from "../../src/api/errors.ts";
import type { Range } from "../../src/api/wire.ts";
import type { Database } from "../../src/client/database.ts";
import { anyReplication } from "./regions.ts";
import type { World } from "./world/world.ts";

export const REPLICA_REGIONS = ["oc", "sam"] as const;

/** Splits, merges, moves and changes the replicas at random for as long as `isOver` says no. Any of them may fail, or be undone by balancing. */
export async function reshape(
  world: World,
  db: Database,
  keys: readonly string[],
  isOver: () => boolean,
  isGrouped: boolean,
): Promise<void> {
  const { random } = world;
  const pauseMs = random.scale(5, 500);
  let boundaries: string[] = [];
  for (let count = 0; count < (isGrouped ? 4 : 8) && !isOver(); count++) {
    const key = random.pick(keys);
    const op = random.pick([
      "split",
      "split",
      "merge",
      "merge",
      "move",
      "replicate",
      ...(isGrouped ? ["replicate" as const] : []),
    ] as const);
    const boundary = boundaries.length > 0 ? random.pick(boundaries) : key;
    const done = {
      split: () => db.split(key),
      merge: () => db.merge(boundary),
      move: () => db.move(key, random.pick(["weur", "apac"] as const)),
      replicate: () =>
        db.configure(
          isGrouped ? anyReplication(random) : { replicas: random.sample(REPLICA_REGIONS, random.int(0, 2)) },
        ),
    }[op]();
    const info = await done.catch((error: unknown) => {
      if (!(error instanceof TidemarkError && error.retryable)) throw error;
    });
    if (info !== undefined) {
      world.record(`reshape:${op}`, () => key);
      boundaries = info.shards.slice(1).map(({ start }) => start);
    }
    await world.sleep(pauseMs * random.next());
  }
}

/** Follows a range, now and then slowly. The replay judges each page; this sees to it that they join up. */
export class Watcher {
  readonly #world: World;
  readonly #db: Database;
  readonly #range: Range;
  readonly #stop = new AbortController();
  #version = 0;

  constructor(world: World, db: Database, keys: readonly string[]) {
    const [start, end] = world.random.sample(keys, 2).sort();
    this.#world = world;
    this.#db = db;
    this.#range = world.random.pick([{}, { start }, { end }, start === end ? {} : { start, end }]);
    this.#follow().catch((error: Error) => this.#stop.signal.aborted || world.fail(error));
  }

  /** Once the faults are over, it has to get as far as a new write. */
  async finish(admin: Database): Promise<void> {
    const { start, end } = this.#range;
    const key = start === undefined ? "!watched" : "~watched";
    const isInRange = start === undefined || end === undefined;
    for (let tries = 0; isInRange; tries++) {
      const { version } = await admin.put(key, tries);
      for (let waits = 0; waits < 30 && this.#version < version; waits++) await this.#world.sleep(100 * waits);
      if (this.#version >= version) break;
      assert.ok(tries === 0, "a watch never saw a write made after the faults had stopped");
    }
    this.#stop.abort();
  }

  async #follow(): Promise<void> {
    const { random } = this.#world;
    const slowness = random.pick([0, 0, 200]);
    for (let after: number | undefined = random.pick([0, undefined]); ; ) {
      try {
        for await (const { version, isPartial } of this.#db.watch({
          ...this.#range,
          after,
          signal: this.#stop.signal,
        })) {
          assert.ok(version > (after ?? 0), `a watch went back from ${after} to ${version}`);
          if (isPartial) this.#world.record("watch:partial event", () => "");
          else after = this.#version = version;
          await this.#world.sleep(slowness * random.next());
        }
      } catch (error) {
        if (!(error instanceof TidemarkError)) throw error;
        const isLost = error.code === "snapshot_too_old" || error.code === "timestamp_in_future";
        if (!isLost && !error.retryable) throw error;
        if (isLost) after = undefined;
        await this.#world.sleep(1000);
      }
    }
  }
}
