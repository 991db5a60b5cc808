import { TidemarkError } from "../../api/errors.ts";
import { micros, type Timestamp } from "../../api/time.ts";
import { SOURCES } from "./tuning.ts";

/** True time was within [earliest, latest] when the host's clock showed `hostMs`. */
export interface Reading {
  readonly earliest: Timestamp;
  readonly latest: Timestamp;
  /** 1 for a host's own clock, and one more than its sources' for a clock that has sources. */
  readonly stratum: number;
  readonly hostMs: number;
}

/** As in NTP, the stratum of a clock that does not know the time. */
export const UNSYNCHRONIZED = 16;

export interface Unsynchronized {
  readonly stratum: typeof UNSYNCHRONIZED;
  readonly reason: string;
}

export interface Clock {
  /** A reading taken after this call began. */
  read(): Promise<Reading | Unsynchronized>;
}

/** The host's clock counts whole milliseconds, so true time may be up to this many microseconds further on. */
export const CLOCK_STEP = 999;

/** The slowest that true time can pass, in microseconds for each millisecond of a host's clock. */
export const SLOWEST_RATE = 1000 * (1 - SOURCES.drift);

export function hostReading(hostMs: number, epsilonMs: number): Reading {
  const now = micros(hostMs);
  return { earliest: now - micros(epsilonMs), latest: now + micros(epsilonMs) + CLOCK_STEP, stratum: 1, hostMs };
}

/**
 * Carries `earliest` forward on the local clock. That is sound even where the clock lags, which only makes
 * the result earlier. It would not be for `latest`, so nothing does the same for that.
 */
export function earliestAt(reading: Reading, localMs: number): Timestamp {
  return reading.earliest + Math.floor(Math.max(0, localMs - reading.hostMs) * SLOWEST_RATE);
}

/** A fresh reading, or `clock_unsynchronized`. */
export async function readSynchronized(clock: Clock): Promise<Reading> {
  const reading = await clock.read();
  if ("reason" in reading) throw unsynchronizedError(reading);
  return reading;
}

export function unsynchronizedError({ stratum, reason }: Unsynchronized): TidemarkError {
  return new TidemarkError("clock_unsynchronized", `the clock is at stratum ${stratum}: ${reason}`);
}
