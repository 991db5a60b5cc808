import { quote } from "./errors.ts";
import type { Bounds } from "./wire.ts";

export interface AddFailure {
  readonly code: "not_an_integer" | "out_of_bounds";
  readonly message: string;
  readonly key: string;
}

/** The meaning of `add`, shared by shards and by a transaction that reads its own writes. */
export function applyAdd(
  current: unknown,
  { key, amount, min, max }: { key: string; amount: number } & Bounds,
): number | AddFailure {
  if (typeof current !== "number" || !Number.isSafeInteger(current)) {
    return { code: "not_an_integer", message: `cannot add to ${quote(key)}: it does not hold a safe integer`, key };
  }
  const sum = current + amount;
  const lowest = min ?? Number.MIN_SAFE_INTEGER;
  const highest = max ?? Number.MAX_SAFE_INTEGER;
  if (sum >= lowest && sum <= highest) return sum;
  const bound = sum < lowest ? `below the minimum of ${lowest}` : `above the maximum of ${highest}`;
  return { code: "out_of_bounds", message: `adding ${amount} to ${quote(key)} takes ${current} ${bound}`, key };
}
