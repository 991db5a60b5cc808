/**
 * Where history starts, key by key. After a merge the two halves differ, and a quiet watch on one half
 * must not be ended by what was once cleaned up in the other.
 */
import { compareKeys, contains, type Span } from "../../../api/keys.ts";
import type { Timestamp } from "../../../api/time.ts";
import type { HistoryStarts } from "../../messages/placement.ts";

const MOST_STRETCHES = 32;

function startAt(starts: HistoryStarts, key: string): Timestamp {
  return starts.findLast(([start]) => compareKeys(start, key) <= 0)?.[1] ?? 0;
}

/** The stretches that make up a span. */
export function startsWithin(starts: HistoryStarts, span: Span): HistoryStarts {
  const inner = starts.filter(([start]) => start !== span.start && contains(span, start));
  return [[span.start, startAt(starts, span.start)], ...inner];
}

export function latestStart(starts: HistoryStarts): Timestamp {
  return starts.reduce((latest, [, at]) => Math.max(latest, at), 0);
}

/** `starts`, with those of `span` replaced. */
export function spliceStarts(starts: HistoryStarts, span: Span, replacement: HistoryStarts): HistoryStarts {
  const before = starts.filter(([start]) => compareKeys(start, span.start) < 0);
  const after = span.end === null ? [] : startsWithin(starts, { start: span.end, end: null });
  return joined([...before, ...replacement, ...after]);
}

/** Raises the stretches that hold any of these keys, or all of them if merges have made too many. */
export function raiseStarts(starts: HistoryStarts, keys: readonly string[], least: Timestamp): HistoryStarts {
  const isTouched = (span: Span): boolean => starts.length > MOST_STRETCHES || keys.some((key) => contains(span, key));
  return joined(
    starts.map(([start, at], index) => [
      start,
      isTouched({ start, end: starts[index + 1]?.[0] ?? null }) ? Math.max(at, least) : at,
    ]),
  );
}

function joined(starts: HistoryStarts): HistoryStarts {
  return starts.filter(([, at], index) => at !== starts[index - 1]?.[1]);
}
