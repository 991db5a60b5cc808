import { type Database, TidemarkError } from "../../src/index.ts";
import { times } from "../../test/support/collect.ts";
import { zipf } from "../zipf.ts";
import { newPlanet } from "./planet.ts";

const CLIENTS = 64;
const KEYS = 1000;
const SKEW = 0.8;

/** Spreads the hot keys over the shards. */
const keyOf = (rank: number): string => `${rank % 8}/${rank}`;

interface Setting {
  readonly shards: number;
  /** Whether the clients start each round together in one process, as in a batch job. */
  readonly isInWaves: boolean;
  readonly isReordering: boolean;
  readonly rounds: number;
}

/** The share of attempts that abort, when each transaction reads two keys and writes two others, all drawn with a skew. */
export async function measureAborts({ shards, isInWaves, isReordering, rounds }: Setting): Promise<number> {
  const world = newPlanet({ tuning: isReordering ? {} : { reorderBatch: 1, reorderLingerMs: 0 } });
  const { db: shared } = world.open("worker");
  const draw = zipf(KEYS, SKEW, () => world.random.next());
  const site = world.newGateway("gateway");
  let aborts = 0;

  async function transact(db: Database): Promise<void> {
    const keys = new Set<string>();
    while (keys.size < 4) keys.add(keyOf(draw()));
    const shuffled = world.random.sample([...keys], 4);
    const attempt = db.transaction(
      async (tx) => {
        await tx.getMany(shuffled.slice(0, 2));
        for (const key of shuffled.slice(2)) tx.put(key, 0);
      },
      { maxAttempts: 1 },
    );
    await attempt.catch((error: unknown) => {
      if (!(error instanceof TidemarkError) || error.code !== "check_failed") throw error;
      aborts++;
    });
  }

  async function repeat(round: () => Promise<unknown>): Promise<void> {
    for (let count = 0; count < rounds; count++) await round();
  }

  await world.run(async () => {
    await world.connect("admin", site).configure({ splits: times(shards - 1, (index) => String(index + 1)) });
    if (isInWaves) return repeat(() => Promise.all(times(CLIENTS, () => transact(shared))));
    const clients = times(CLIENTS, () => world.connect("client", site));
    await Promise.all(clients.map((db) => repeat(() => transact(db))));
  });
  world.close();
  return aborts / (CLIENTS * rounds);
}
