import { readAtMost, toUtf8 } from "../../api/bytes.ts";
import { LIMITS } from "../../api/limits.ts";
import { isArrayBuffer, isBytes, isObject, propertyOf } from "../../api/realms.ts";
import { failure } from "./rules.ts";

/** As in KV, a leading byte-order mark is part of the text, and what is not UTF-8 becomes U+FFFD. */
const KEEPING_MARK = new TextDecoder("utf-8", { fatal: false, ignoreBOM: true });

function isStream(value: unknown): value is ReadableStream<Uint8Array> {
  return typeof propertyOf(value, "getReader") === "function";
}

/** A string is stored as text and all else as bytes, so the ordinary client reads either as it was put. */
export async function encode(value: unknown): Promise<{ value: unknown; format?: "text" }> {
  if (isArrayBuffer(value) || ArrayBuffer.isView(value)) return { value };
  if (isStream(value)) {
    const bytes = await readAtMost(value, LIMITS.valueBytes);
    if (isBytes(bytes)) return { value: bytes };
    throw failure("PUT", 413, `the value is over the limit of ${LIMITS.valueBytes} bytes`);
  }
  if (isObject(value))
    throw new TypeError("KV put() takes a string, an ArrayBuffer, a view of one, or a ReadableStream");
  return { value: String(value).toWellFormed(), format: "text" };
}

/** A value that the ordinary client stored as JSON reads as its JSON text. */
export function decode(value: unknown, type: string): unknown {
  const raw = isBytes(value) || typeof value === "string" ? value : JSON.stringify(value);
  const text = (): string => (typeof raw === "string" ? raw : KEEPING_MARK.decode(raw));
  const bytes = (): Uint8Array<ArrayBuffer> => new Uint8Array(typeof raw === "string" ? toUtf8(raw) : raw);
  switch (type) {
    case "text":
      return text();
    case "json":
      return JSON.parse(text());
    case "arrayBuffer":
      return bytes().buffer;
    case "stream":
      return new Response(bytes()).body;
    default:
      throw new TypeError('the type must be "text", "json", "arrayBuffer" or "stream"');
  }
}
