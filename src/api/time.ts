import { invalid } from "./errors.ts";

/** Whole microseconds since the epoch. A double holds them exactly until the year 2255. */
export type Timestamp = number;

/** Later than any timestamp, and still a number that JSON and SQLite keep exactly. */
export const END_OF_TIME: Timestamp = Number.MAX_SAFE_INTEGER;

export function micros(ms: number): number {
  return Math.round(ms * 1000);
}

/** As microseconds, these would all be before March 1973. A time since 2001 is among them only in the wrong unit. */
const LEAST_SECONDS = 1e9;
const LEAST_MILLISECONDS = 1e11;
const LEAST_MICROSECONDS = 1e14;

/** The unit of a number that can only be a time since the epoch in seconds or in milliseconds. */
export function wrongUnitOf(timestamp: number): "seconds" | "milliseconds" | undefined {
  if (!(timestamp >= LEAST_SECONDS && timestamp < LEAST_MICROSECONDS)) return undefined;
  return timestamp < LEAST_MILLISECONDS ? "seconds" : "milliseconds";
}

export function describeWrongUnit(timestamp: number): string {
  const unit = wrongUnitOf(timestamp);
  const factor = unit === "seconds" ? "1,000,000" : "1,000";
  return `${timestamp} looks like ${unit} since the epoch, but a timestamp is in microseconds; multiply it by ${factor}`;
}

/** An expiry in the wrong unit is long past, and would delete its key without a word. */
export function checkUnit(timestamp: Timestamp, field: string): Timestamp {
  if (wrongUnitOf(timestamp) === undefined) return timestamp;
  throw invalid(`${field}: ${describeWrongUnit(timestamp)}`);
}
