import { TidemarkError } from "../../src/index.ts";
import { World } from "../../test/sim/world/world.ts";
import { times } from "../../test/support/collect.ts";
import { zipf } from "../zipf.ts";

const CLIENTS = 64;
const KEYS = 1000;
const SKEW = 0.8;

/** Spreads the hot keys over the shards. */
const keyOf = (rank: number): string => `${rank % 8}/${rank}`;

/** The share of attempts that abort, when each transaction reads two keys and writes two others, all drawn with a skew. */
export async function measureAborts(shards: number, isReordering: boolean, rounds: number): Promise<number> {
  const world = new World({ tuning: isReordering ? {} : { reorderBatch: 1 } });
  world.hopDelayMs = () => world.random.scale(0.5, 2);
  world.writeDelayMs = () => 10;
  const draw = zipf(KEYS, SKEW, () => world.random.next());
  const site = world.newGateway("gateway");
  let aborts = 0;

  async function work(client: number): Promise<void> {
    const db = world.connect(`client${client}`, site);
    for (let round = 0; round < rounds; round++) {
      const keys = new Set<string>();
      while (keys.size < 4) keys.add(keyOf(draw()));
      const shuffled = world.random.sample([...keys], 4);
      const attempt = db.transaction(
        async (tx) => {
          await tx.getMany(shuffled.slice(0, 2));
          for (const key of shuffled.slice(2)) tx.put(key, round);
        },
        { maxAttempts: 1 },
      );
      await attempt.catch((error: unknown) => {
        if (!(error instanceof TidemarkError) || error.code !== "check_failed") throw error;
        aborts++;
      });
    }
  }

  await world.run(async () => {
    await world.connect("admin", site).configure({ splits: times(shards - 1, (index) => String(index + 1)) });
    await Promise.all(times(CLIENTS, work));
  });
  world.close();
  return aborts / (CLIENTS * rounds);
}
