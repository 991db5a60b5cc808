import { fieldsOf } from "../api/cursor-fields.ts";
import { type Span, spanOf } from "../api/keys.ts";
import type { KeySet } from "../api/requests.ts";
import type { Timestamp } from "../api/time.ts";
import type { Range, RangeQuery, WireRead, WireSnapshot } from "../api/wire.ts";

/** The keys and spans that a transaction has fetched, whether or not its callback has come to them yet. */
export class ReadSet implements KeySet {
  readonly keys: string[] = [];
  readonly spans: Span[] = [];
  /** The latest snapshot that any of them came from. */
  at: Timestamp = 0;

  get isEmpty(): boolean {
    return this.keys.length + this.spans.length === 0;
  }

  add({ keys = [], ranges = [] }: WireRead, answer: WireSnapshot): void {
    this.at = Math.max(this.at, answer.at ?? 0);
    this.keys.push(...keys);
    for (const [index, query] of ranges.entries()) {
      const { start, end } = restOf(query.cursor) ?? spanOf(query);
      const rest = restOf(answer.ranges[index]?.cursor);
      if (rest === undefined) this.spans.push({ start, end });
      else this.spans.push(query.reverse ? { start: rest.end ?? start, end } : { start, end: rest.start });
    }
  }
}

/** The same read with no cursor, since a cursor belongs to one snapshot. */
export function withoutCursors(request: WireRead): WireRead {
  const unbound = ({ cursor, ...query }: RangeQuery): RangeQuery => {
    const rest = restOf(cursor);
    return rest === undefined ? query : { ...query, ...narrow(query, spanOf(query), rest) };
  };
  return request.ranges === undefined ? request : { ...request, ranges: request.ranges.map(unbound) };
}

/** `range`, which is `span`, narrowed to `part`. A bound that did not move stays as the caller gave it, and so within the limits. */
export function narrow({ prefix, start, end }: Range, span: Span, part: Span): Range {
  return {
    prefix,
    start: part.start === span.start ? start : part.start,
    end: part.end === span.end ? end : (part.end ?? undefined),
  };
}

function restOf(cursor: string | undefined): Span | undefined {
  return cursor === undefined ? undefined : fieldsOf(cursor)?.rest;
}
