/** One key that everybody writes: by `add` from across the shards, and by reading and then writing it. */
import type { Lab } from "../lab.ts";
import { hotCounter } from "./hot-counter.ts";
import { hotPayments } from "./hot-payments.ts";

export async function hot(lab: Lab): Promise<void> {
  await hotPayments(lab);
  await hotCounter(lab);
}
