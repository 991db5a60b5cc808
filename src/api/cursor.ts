import { fromBase64, fromUtf8, toBase64Url, toUtf8 } from "./bytes.ts";
import { digest } from "./digest.ts";
import { invalid } from "./errors.ts";
import { END_OF_USER_KEYS, type Span } from "./keys.ts";
import { LIMITS } from "./limits.ts";
import type { Timestamp } from "./time.ts";

/**
 * Where a scan resumes. A cursor names keys and a time, never a shard, and grants nothing that `start`,
 * `end` and `at` do not. So its checksum needs no secret: it is there to catch a cursor that was cut,
 * edited, or made for another database.
 */
export interface Cursor {
  readonly at: Timestamp;
  readonly reverse: boolean;
  readonly rest: Span;
}

const SHAPE = /^1\.(\d{1,16})\.([fr])\.([\w-]*)\.([\w-]*)\.([\w-]{22})$/;

/** Two bounds in base64 and the fixed fields. */
export const CURSOR_BYTES = 2 * Math.ceil(((LIMITS.keyBytes + 2) * 4) / 3) + 48;

export function encodeCursor(database: string, { at, reverse, rest }: Cursor): string {
  // What remains of a scan is never empty, so "" cannot be its end and can stand for none.
  const bounds = [rest.start, rest.end === END_OF_USER_KEYS ? "" : (rest.end ?? "")].map((bound) =>
    toBase64Url(toUtf8(bound)),
  );
  const body = [1, at, reverse ? "r" : "f", ...bounds].join(".");
  return `${body}.${digest(`${database}.${body}`)}`;
}

export function decodeCursor(database: string, text: string, field: string): Cursor {
  const cursor = text.length <= CURSOR_BYTES ? tryDecode(text) : undefined;
  if (cursor === undefined || encodeCursor(database, cursor) !== text) {
    throw invalid(`${field}: not a cursor that this database gave out`);
  }
  return cursor;
}

/** What a cursor says, with no check of where it came from. */
export function tryDecode(text: string): Cursor | undefined {
  const [, at, direction, start = "", end = ""] = SHAPE.exec(text) ?? [];
  if (at === undefined) return undefined;
  try {
    const rest = { start: fromUtf8(fromBase64(start)), end: fromUtf8(fromBase64(end)) || END_OF_USER_KEYS };
    return { at: Number(at), reverse: direction === "r", rest };
  } catch {
    return undefined;
  }
}
