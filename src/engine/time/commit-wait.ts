import { TidemarkError } from "../../api/errors.ts";
import type { Timestamp } from "../../api/time.ts";
import type { DeferredWait } from "../../api/wire.ts";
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
  const remainingMs = (): number => waitMsFor(version, reading, runtime.nowMs());
  for (let waitMs = remainingMs(); waitMs > 0; waitMs = remainingMs()) {
    if (waitMs > deadline.remainingMs) {
      throw new TidemarkError(
        "clock_unsynchronized",
        `version ${version} is ${waitMs} ms ahead of this clock, and the request has ${deadline.remainingMs} ms left`,
      );
    }
    await sleep(runtime, waitMs);
    // A timer does not prove that time has passed. Only a clock does, and the local one may lag.
    if (remainingMs() > 0) reading = await readSynchronized(clock);
  }
}

/** The same wait, for a caller that has asked to do it. Undefined if there is none, or if only a wrong clock explains its length. */
export function deferWait({ runtime, tuning }: Host, version: Timestamp, reading: Reading): DeferredWait | undefined {
  const waitMs = waitMsFor(version, reading, runtime.nowMs());
  return waitMs > 0 && waitMs <= tuning.deferredWaitMs ? { until: version, waitMs } : undefined;
}

function waitMsFor(version: Timestamp, reading: Reading, nowMs: number): number {
  return Math.ceil((version + 1 - earliestAt(reading, nowMs)) / SLOWEST_RATE);
}
