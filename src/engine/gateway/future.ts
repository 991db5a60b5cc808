import { TidemarkError } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import { micros, type Timestamp } from "../../api/time.ts";
import { type Runtime, sleep } from "../../runtime/runtime.ts";
import type { Reading } from "../host/clock.ts";

export function refuseFuture(field: string, timestamp: Timestamp, { latest }: Reading): void {
  if (timestamp <= latest + micros(LIMITS.clockLeadMs)) return;
  const aheadMs = Math.round((timestamp - latest) / 1000);
  throw new TidemarkError(
    "timestamp_in_future",
    `${field}: ${timestamp} is ${aheadMs} ms in the future, over the limit of ${LIMITS.clockLeadMs}`,
  );
}

/** Raising floors into the future would make every writer wait for it. Whoever asks for it waits instead. */
export async function awaitFuture(
  runtime: Runtime,
  field: string,
  timestamp: Timestamp,
  reading: Reading,
): Promise<void> {
  refuseFuture(field, timestamp, reading);
  if (timestamp > reading.latest) await sleep(runtime, Math.ceil((timestamp - reading.latest) / 1000));
}
