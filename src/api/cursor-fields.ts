/** Reads a cursor without its checksum, whose hash comes from a package that the client must not load. */
import { fromBase64, fromUtf8 } from "./bytes.ts";
import { END_OF_USER_KEYS, type Span } from "./keys.ts";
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

/** What a cursor says, with no check of where it came from. */
export function fieldsOf(text: string): Cursor | undefined {
  const [, at, direction, start = "", end = ""] = SHAPE.exec(text) ?? [];
  if (at === undefined) return undefined;
  try {
    const rest = { start: fromUtf8(fromBase64(start)), end: fromUtf8(fromBase64(end)) || END_OF_USER_KEYS };
    return { at: Number(at), reverse: direction === "r", rest };
  } catch {
    return undefined;
  }
}
