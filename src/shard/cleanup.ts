import { END_OF_TIME, type Timestamp } from "../model/time.ts";
import type { Journal } from "./journal.ts";

/** Far-off expiries are approached in steps, so that no alarm rests on a month of a clock's drift. */
const LONGEST_DELAY_MS = 30 * 24 * 60 * 60 * 1000;

/**
 * One bounded step of clean-up, given a time that has certainly passed. Returns whether more is due.
 *
 * The horizon and the start of history move only as far as the rows removed require, not up to `passed`.
 * That limits what one reading from a fast clock can make the shard refuse.
 */
export function sweep(journal: Journal, passed: Timestamp, rows: number): boolean {
  if (journal.sweepDueAt > passed) return false;
  const horizon = journal.memos.dueThrough(passed, rows);
  const historyStart = journal.versions.garbageThrough(passed - journal.retention, rows);
  // Collecting an expired key finds it expired, and so raises the floor as a read would.
  journal.apply([{ kind: "sweep", horizon, historyStart, rows }], { to: historyStart, stamp: 0 });
  return journal.sweepDueAt <= passed;
}

/** How long until the next step is due, or null if nothing is left to clean up. */
export function sweepDelayMs(journal: Journal, now: Timestamp, gapMs: number): number | null {
  if (journal.sweepDueAt === END_OF_TIME) return null;
  return Math.min(Math.max(gapMs, (journal.sweepDueAt - now) / 1000), LONGEST_DELAY_MS);
}
