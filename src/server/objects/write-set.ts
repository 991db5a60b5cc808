/** What a transaction writes to an object, in a form that gives the same result each time. It is stored data, in a vote. */
import { utf8Length } from "../../api/bytes.ts";
import type { NativeStorage, SqlParameter } from "./native-storage.ts";

export interface SqlWrite {
  readonly kind: "sql";
  readonly text: string;
  readonly parameters: readonly SqlParameter[];
  /**
   * Its foreign keys were checked in the trial, and must not be again. One row of a statement may break a key that a later
   * row mends, and SQLite's count of broken deferred keys can be left above zero when none is broken.
   */
  readonly skipsKeys?: true;
}

export type Write =
  | SqlWrite
  | { readonly kind: "put"; readonly key: string; readonly value: unknown }
  | { readonly kind: "delete"; readonly key: string }
  | { readonly kind: "alarm"; readonly atMs: number | null };

/** Makes the writes to SQL and to keys. An alarm cannot be read by a synchronous method, so it is left to `lastAlarmIn`. */
export function replay(storage: NativeStorage, writes: readonly Write[]): void {
  const skipsKeys = writes.some((write) => write.kind === "sql" && write.skipsKeys);
  if (skipsKeys) storage.query("PRAGMA defer_foreign_keys = ON");
  try {
    for (const write of writes) {
      if (write.kind === "sql") storage.query(write.text, ...write.parameters);
      else if (write.kind === "put") storage.kv.put(write.key, write.value);
      else if (write.kind === "delete") storage.kv.delete(write.key);
    }
  } finally {
    // This also forgets what was deferred.
    if (skipsKeys) storage.query("PRAGMA defer_foreign_keys = OFF");
  }
}

/** What the writes leave the alarm at: a time, null for none, or undefined if they do not touch it. */
export function lastAlarmIn(writes: readonly Write[]): number | null | undefined {
  return writes.findLast((write) => write.kind === "alarm")?.atMs;
}

/** A copy that the caller cannot change later, of the type that the platform would bind. */
export function toParameter(value: unknown): SqlParameter {
  if (value === null || value === undefined) return null;
  if (typeof value === "number") return value;
  if (typeof value === "bigint") throw new TypeError("Cannot convert a BigInt value to a number");
  if (value instanceof ArrayBuffer) return value.slice(0);
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength).slice().buffer;
  return `${value}`;
}

/** The most that a number or the frame of a value takes. */
const ITEM_BYTES = 10;

/** About the size of a value as the platform stores it. */
export function sizeOf(value: unknown): number {
  const seen = new Set<unknown>();
  let bytes = 0;
  for (const pending = [value]; pending.length > 0; ) {
    const item = pending.pop();
    bytes += ITEM_BYTES;
    if (typeof item === "string") bytes += utf8Length(item);
    if (typeof item === "bigint") bytes += item.toString(16).length;
    if (typeof item !== "object" || item === null || seen.has(item)) continue;
    seen.add(item);
    if (item instanceof ArrayBuffer) bytes += item.byteLength;
    else if (ArrayBuffer.isView(item)) pending.push(item.buffer);
    else if (item instanceof Error) pending.push(item.message, item.stack, item.cause);
    else if (item instanceof RegExp) pending.push(item.source);
    else if (item instanceof String || item instanceof BigInt) pending.push(item.valueOf());
    else if (item instanceof Map || item instanceof Set) for (const part of item) pending.push(part);
    else if (Array.isArray(item)) for (const part of Object.values(item)) pending.push(part);
    else for (const [name, part] of Object.entries(item)) pending.push(name, part);
  }
  return bytes;
}
