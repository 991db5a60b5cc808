import { utf8Length } from "./bytes.ts";
import type { Timestamp } from "./time.ts";
import type { WireEntry, WireValue } from "./wire.ts";

/**
 * A value as it travels and is stored. `data` is JSON text, plain text, or base64. Shards never parse
 * it except to `add`. `text` differs from a JSON string only in how `GET …/keys/{key}` serves it.
 */
export interface Value {
  readonly format: "json" | "text" | "bytes";
  readonly data: string;
}

/** A key that is present. */
export interface StoredEntry {
  readonly key: string;
  readonly value: Value;
  readonly version: Timestamp;
  readonly expiresAt: Timestamp | null;
}

export function toWireEntry(key: string, entry: StoredEntry | null): WireEntry {
  if (entry === null) return { key, value: null, version: null };
  const { value, version, expiresAt } = entry;
  return { key, ...toWireValue(value), version, ...(expiresAt !== null && { expiresAt }) };
}

export function toWireValue({ format, data }: Value): WireValue {
  if (format === "bytes") return { base64: data };
  return { value: format === "text" ? data : JSON.parse(data) };
}

/** The field names, two timestamps and punctuation of an entry. */
const ENTRY_FRAME_BYTES = 80;

/** An upper bound on what an entry adds to an answer. */
export function entryBytes(key: string, value: Value | undefined): number {
  const text = value?.format === "text" ? JSON.stringify(value.data) : (value?.data ?? "");
  return ENTRY_FRAME_BYTES + utf8Length(JSON.stringify(key)) + utf8Length(text);
}
