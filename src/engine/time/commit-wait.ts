import { TidemarkError } from "../../api/errors.ts";
import type { Timestamp } from "../../api/time.ts";
import type { Deadline } from "../../runtime/deadline.ts";
import { sleep } from "../../runtime/runtime.ts";
import { earliestAt, type Reading, readSynchronized, SLOWEST_RATE } from "../host/clock.ts";
import type { Host } from "../host/host.ts";

/**
 * Returns once `version` is certainly in the past, so that whatever starts afterwards, on any machine,
 * is stamped above it.
 *
 * Locks are released before this wait, so a hot key is not held to one write per 2ε. The price is that
 * others can read a version that is still being waited out, and so whoever reveals one must wait too:
 * else a reader with a fast clock shows a value which the next reader, with a slow one, cannot see.
 */
export async function waitUntilPast(
  { runtime, clock }: Host,
  version: Timestamp,
  firstReading: Reading,
  deadline: Deadline,
): Promise<void> {
  let reading = firstReading;
  const gap = (): number => version + 1 - earliestAt(reading, runtime.nowMs());
  while (gap() > 0) {
    const waitMs = Math.ceil(gap() / SLOWEST_RATE);
    if (waitMs > deadline.remainingMs) {
      throw new TidemarkError(
        "clock_unsynchronized",
        `version ${version} is ${waitMs} ms ahead of this clock, and the request has ${deadline.remainingMs} ms left`,
      );
    }
    await sleep(runtime, waitMs);
    // A timer does not prove that time has passed. Only a clock does, and the local one may lag.
    if (gap() > 0) reading = await readSynchronized(clock);
  }
}
