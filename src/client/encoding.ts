import { fromBase64, toBase64 } from "../api/bytes.ts";
import { enforceLimit, invalid, messageOf, quote } from "../api/errors.ts";
import { stringifyValue } from "../api/json.ts";
import { LIMITS } from "../api/limits.ts";
import { isArrayBuffer, isDate } from "../api/realms.ts";
import { checkUnit, micros, type Timestamp, wrongUnitOf } from "../api/time.ts";
import type { WireChange, WireEntry, WireValue, WireWrite } from "../api/wire.ts";
import type { Change, Entry, Write } from "./types.ts";

/** Takes a copy, so that what the caller does to the value afterwards does not change what is written. */
export function encodeValue(value: unknown, field: string): WireValue {
  const view = isArrayBuffer(value) ? new Uint8Array(value) : value;
  if (!ArrayBuffer.isView(view)) return { value: JSON.parse(stringifyValue(value, field)) };
  enforceLimit(field, view.byteLength, LIMITS.valueBytes, "bytes");
  return { base64: toBase64(new Uint8Array(view.buffer, view.byteOffset, view.byteLength)) };
}

export function encodeMetadata(metadata: unknown, field: string): { metadata?: unknown } {
  return metadata === undefined ? {} : { metadata: JSON.parse(stringifyValue(metadata, field, LIMITS.metadataBytes)) };
}

export function encodeWrite(write: Write, index: number): WireWrite {
  if (write?.op !== "put") return write;
  const metadata = encodeMetadata(write.metadata, `writes[${index}].metadata`);
  if ("base64" in write || write.format === "text") return { ...write, ...metadata };
  const { value, ...rest } = write;
  return { ...rest, ...metadata, ...encodeValue(value, `writes[${index}].value`) };
}

function decodeValue<T>(wire: WireValue): T {
  return ("base64" in wire ? fromBase64(wire.base64) : wire.value) as T;
}

/** What an entry and a change have alike. */
export function decodeStored<T>(wire: WireValue & { key: string; expiresAt?: Timestamp }): Omit<Entry<T>, "version"> {
  const { key, expiresAt, metadata } = wire;
  const value = decodeValue<T>(wire);
  return { key, value, ...(expiresAt !== undefined && { expiresAt }), ...(metadata !== undefined && { metadata }) };
}

export function decodeEntry<T>(wire: WireEntry): Entry<T> | undefined {
  return wire.version === null ? undefined : { ...decodeStored<T>(wire), version: wire.version };
}

export function decodeChange<T>(change: WireChange): Change<T> {
  return "deleted" in change ? { key: change.key, deleted: true } : decodeStored<T>(change);
}

/**
 * A date stands for the end of its millisecond, so that a snapshot at `new Date()` holds the commit
 * that was acknowledged just before it.
 */
export function encodeTime(at: Date | Timestamp, field?: string): Timestamp;
export function encodeTime(at: Date | Timestamp | undefined, field: string): Timestamp | undefined;
export function encodeTime(at: Date | Timestamp | undefined, field = "at"): Timestamp | undefined {
  if (!isDate(at)) return typeof at === "number" ? checkUnit(at, field) : at;
  if (Number.isNaN(at.getTime())) throw invalid(`${field}: the date is invalid`);
  const timestamp = micros(at.getTime() + 1) - 1;
  if (wrongUnitOf(timestamp) === undefined) return timestamp;
  throw invalid(
    `${field}: ${at.toISOString()} looks like a date made from seconds, but \`new Date\` takes milliseconds`,
  );
}

/** `JSON.stringify`, which left alone would turn a NaN version into null, and so into a check for absence. */
export function stringifyRequest(request: object): string {
  try {
    return JSON.stringify(request, (name, value: unknown) => {
      if (typeof value === "number" && !Number.isFinite(value)) throw new Error(`${quote(name)} is ${value}`);
      return value;
    });
  } catch (error) {
    throw invalid(`the request is not JSON: ${messageOf(error)}`);
  }
}
