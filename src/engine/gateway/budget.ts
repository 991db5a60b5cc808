/** Fetches what fits in `maxBytes`. It reports the bytes that it added, and whether it wanted more room. */
export type Fetch = (maxBytes: number, isLastTry: boolean) => Promise<{ bytes: number; cut: boolean }>;

/**
 * Runs fetches whose results must together fit in `budget` bytes, and returns the bytes used.
 *
 * All run at once on equal shares, which nearly always is enough. Those that were cut then take turns with
 * all that is left. Giving each the whole budget at once could bring a hundred full answers into one Worker.
 */
export async function shareBudget(fetches: readonly Fetch[], budget: number): Promise<number> {
  const isAlone = fetches.length === 1;
  const results = await Promise.all(fetches.map((fetch) => fetch(Math.floor(budget / fetches.length), isAlone)));
  let used = results.reduce((sum, { bytes }) => sum + bytes, 0);
  for (const [index, fetch] of fetches.entries()) {
    if (!isAlone && results[index]?.cut) used += (await fetch(budget - used, true)).bytes;
  }
  return used;
}

/**
 * The same for results that leave one by one, so that a fetch which was cut can have the whole budget in its turn.
 * It does not wait for the others' first tries, as one of them may be waiting for a lock that its caller holds.
 */
export function reuseBudget(fetches: readonly Fetch[], budget: number): Promise<unknown> {
  let turn: Promise<unknown> = Promise.resolve();
  const run = async (fetch: Fetch): Promise<unknown> => {
    if (!(await fetch(Math.floor(budget / fetches.length), false)).cut) return undefined;
    turn = turn.then(() => fetch(budget, true));
    return turn;
  };
  return Promise.all(fetches.map(run));
}
