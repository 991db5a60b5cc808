/** Whole microseconds since the epoch. A double holds them exactly until the year 2255. */
export type Timestamp = number;

/** Later than any timestamp, and still a number that JSON and SQLite keep exactly. */
export const END_OF_TIME: Timestamp = Number.MAX_SAFE_INTEGER;

export function micros(ms: number): number {
  return Math.round(ms * 1000);
}
