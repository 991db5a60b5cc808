import { LIMITS } from "../../../api/limits.ts";
import { END_OF_TIME, micros, type Timestamp } from "../../../api/time.ts";
import type { Journal } from "./journal.ts";

/** Far-off expiries are approached in steps, so that no alarm rests on a month of a clock's drift. */
const LONGEST_DELAY_MS = 30 * 24 * 60 * 60 * 1000;

/**
 * A time that has passed, on the word of two witnesses: a clock, and either a stamp or the platform's
 * alarm service. Clean-up cannot be undone, and one reading that is a day fast would delete live keys.
 */
export function confirmedTime(journal: Journal, earliest: Timestamp, alarmDueAtMs: number): Timestamp {
  return Math.min(earliest, Math.max(journal.floor, micros(alarmDueAtMs)) + micros(LIMITS.clockLeadMs));
}

/**
 * One bounded step of clean-up, given a time that has certainly passed. Returns whether more is due.
 * The horizon and the start of history move only as far as the rows removed require.
 */
export function sweep(journal: Journal, passed: Timestamp, rows: number): boolean {
  if (journal.sweepDueAt > passed) return false;
  const horizon = journal.dedup.dueThrough(passed, rows);
  const historyStart = journal.changeLog.cutoffFor(Math.min(passed - journal.keptFor, journal.heldFrom(passed)), rows);
  // Collecting an expired key finds it expired, and so raises the floor as a read would.
  journal.apply([{ kind: "sweep", horizon, historyStart, rows }], { to: historyStart, stamp: 0 });
  return journal.sweepDueAt <= passed;
}

/** How long until the next step is due, or null if nothing is left to clean up. */
export function sweepDelayMs(journal: Journal, now: Timestamp, gapMs: number): number | null {
  return delayUntilMs(journal.sweepDueAt, now, gapMs);
}

export function delayUntilMs(dueAt: Timestamp, now: Timestamp, gapMs: number): number | null {
  return dueAt === END_OF_TIME ? null : Math.min(Math.max(gapMs, (dueAt - now) / 1000), LONGEST_DELAY_MS);
}
