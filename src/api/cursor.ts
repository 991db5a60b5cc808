import { toBase64Url, toUtf8 } from "./bytes.ts";
import { type Cursor, fieldsOf } from "./cursor-fields.ts";
import { digest } from "./digest.ts";
import { invalid } from "./errors.ts";
import { END_OF_USER_KEYS } from "./keys.ts";
import { LIMITS } from "./limits.ts";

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
  const cursor = text.length <= CURSOR_BYTES ? fieldsOf(text) : undefined;
  if (cursor === undefined || encodeCursor(database, cursor) !== text) {
    throw invalid(`${field}: not a cursor that this database gave out`);
  }
  return cursor;
}
