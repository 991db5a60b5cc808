/** For runs with groups: what it takes to lose regions for good, and what must hold afterwards. */
import assert from "node:assert/strict";
import { TidemarkError } from "../../src/api/errors.ts";
import { REPLICATIONS, type Region, type Replication } from "../../src/api/wire.ts";
import type { Database } from "../../src/client/database.ts";
import { TUNING } from "../../src/engine/host/tuning.ts";
import { QUEUES } from "./judges/progress.ts";
import type { Random } from "./world/random.ts";
import type { World } from "./world/world.ts";

export const HOME: Region = "enam";
/** The first two are where the clients are. */
export const MEMBER_REGIONS = ["oc", "sam", "eeur", "wnam"] as const;

export const RESUME_MS = 5000;
/** The first key of all and the last, and so on two shards if there are two. */
const KEYS = ["!survivor", "~survivor"];
const TRANSFER = { writes: KEYS.map((key) => ({ op: "add", key, amount: 1 }) as const) };

export function anyReplication(random: Random, modes: readonly Replication[] = [...REPLICATIONS, "quorum"]) {
  return { replication: random.pick(modes), replicas: random.sample(MEMBER_REGIONS, random.pick([2, 2, 4])) };
}

/** Leaves a minority of the regions gone, for all the checks that follow. Only the idle check needs them back. */
export async function loseRegions(
  world: World,
  admin: Database,
  work: () => Promise<unknown>,
): Promise<{ regain(): Promise<void> }> {
  const { random } = world;
  let info = await admin.describe();
  const settings =
    info.replication === "async" ? anyReplication(random, ["quorum", "chain"]) : { replicas: info.replicas };
  info = await admin.configure({ ...settings, balancing: { enabled: false } });
  assert.ok(!info.isRegrouping, "the groups did not reach their members, with no fault to explain it");
  if (info.shards.length === 1) await admin.split("m");
  // A gateway that has not heard of the groups takes a request's whole time to give up on an object's home.
  await world.sleep(world.tuning.layoutCacheMs);
  world.record(`replication:${info.replication}`, () => "");

  // A commit that is turned away waits out `Retry-After`, which is not what is being timed.
  for (const name of QUEUES) Object.assign(world.tuning, { [name]: TUNING[name] });
  const survivor = new Survivor(world);
  const regions = [HOME, ...info.replicas];
  const busy = work();
  const lost = await survivor.outliveMinority(regions);
  await busy;
  await survivor.assertNothingLost();
  return {
    async regain() {
      const isMoved = info.shards.some(({ region }) => region !== HOME);
      const next = regions.find((region) => !lost.includes(region));
      if (next !== undefined && !isMoved && random.chance(0.15)) await survivor.outliveMajority(next);
      for (const region of regions) world.regainRegion(region);
      await survivor.assertNothingLost();
    },
  };
}

/** A client that commits across shards without pause, so that a loss finds a commit under way and its keys locked. */
class Survivor {
  readonly #world: World;
  readonly #db: Database;
  #count = 0;

  constructor(world: World) {
    this.#world = world;
    this.#db = world.connect("survivor", world.newGateway("survivor's gateway"), { timeoutMs: 120_000 });
  }

  /** Loses a minority of the regions, with those that lead the first shard and the coordinator as far as it goes. Returns them. */
  async outliveMinority(regions: readonly Region[]): Promise<Region[]> {
    const world = this.#world;
    const { random, scheduler } = world;
    await this.#commit();
    const { groups } = await this.#db.status();
    const leaders = [groups.at(-1), groups[1]].map((group) => (group?.leader === "home" ? HOME : group?.leader));
    const victims = [...new Set([...leaders, ...random.sample(regions, regions.length)])].filter((region) =>
      regions.some((each) => each === region),
    );
    const lost = victims.slice(0, (regions.length - 1) / 2) as Region[];

    let lostAt: number | undefined;
    scheduler.after(random.scale(1, 500), () => {
      lostAt = scheduler.now;
      for (const region of lost) world.loseRegion(region);
    });
    // One that is under way at the loss may be answered from before it.
    while (lostAt === undefined) await this.#commit();
    await this.#commit();
    const tookMs = (scheduler.now - lostAt) / 1000;
    world.record(`outage:${lost.length} of ${regions.length}`, () => `${tookMs} ms`);
    world.record(`resumed within ${Math.ceil(tookMs / 1000)} s`, () => "");
    assert.ok(tookMs <= RESUME_MS, `commits resumed only ${tookMs} ms after ${lost} went`);
    return lost;
  }

  async assertNothingLost(): Promise<void> {
    const cold = this.#world.connect("newcomer", this.#world.newGateway("newcomer's gateway"));
    assert.deepEqual(await cold.getMany(KEYS), [this.#count, this.#count], "an acknowledged commit was lost");
  }

  /** With one region more gone there is no majority. Nothing is acknowledged, and once that is plain, nothing is left in doubt. */
  async outliveMajority(region: Region): Promise<void> {
    const world = this.#world;
    const db = world.connect("hopeful", world.newGateway("hopeful's gateway"), { timeoutMs: 40_000 });
    await db.getMany(KEYS);
    world.loseRegion(region);
    await world.sleep(RESUME_MS);
    const codeOf = (work: Promise<unknown>) =>
      work.then(
        () => "done",
        (error) => (error instanceof TidemarkError ? error.code : error),
      );
    assert.equal(await codeOf(db.get("!survivor")), "unavailable");
    assert.equal(await codeOf(db.put("!survivor", 0)), "unavailable");
    world.record("outage:a majority", () => "");
  }

  async #commit(): Promise<void> {
    const { results } = await this.#db.commit(TRANSFER);
    this.#count++;
    assert.deepEqual(results, [this.#count, this.#count], "an acknowledged commit was lost, or one applied twice");
  }
}
