/**
 * Where history starts, key by key. After a merge the two halves differ, and a quiet watch on one half
 * must not be ended by what was once cleaned up in the other.
 */
import { compareKeys, contains, type Span } from "../model/keys.ts";
import type { HistoryStarts } from "../model/placement-messages.ts";
import type { Timestamp } from "../model/time.ts";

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
  return raiseStarts([...before, ...replacement, ...after], 0);
}

/** Stretches that come to agree are joined. */
export function raiseStarts(starts: HistoryStarts, least: Timestamp): HistoryStarts {
  return starts
    .map(([start, at]) => [start, Math.max(at, least)] as const)
    .filter(([, at], index, all) => at !== all[index - 1]?.[1]);
}
