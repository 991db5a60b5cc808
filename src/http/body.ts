import { readAtMost } from "../model/bytes.ts";
import { enforceLimit, invalid, overLimit, quote, TidemarkError } from "../model/errors.ts";
import { parseExactJson } from "../model/json.ts";
import { LIMITS } from "../model/limits.ts";

/** Reads a body, or refuses it as soon as it is known to be too large. */
export async function readBytes(request: Request, maxBytes: number = LIMITS.requestBytes): Promise<Uint8Array> {
  const encoding = request.headers.get("content-encoding") ?? "identity";
  if (encoding.toLowerCase() !== "identity") throw invalid(`Content-Encoding: ${quote(encoding)} is not supported`);
  enforceLimit("the request body", Number(request.headers.get("content-length")), maxBytes, "bytes");
  const body = await readAtMost(request.body, maxBytes);
  if (body instanceof Uint8Array) return body;
  throw new TidemarkError("too_large", overLimit("the request body", body.overflowBytes, maxBytes, "or more bytes"));
}

/** A byte-order mark decides the encoding and is dropped. Without one, the declared charset does, or it is UTF-8. */
export async function readText(request: Request): Promise<string> {
  const bytes = await readBytes(request);
  const declared = /;\s*charset="?([^\s;"]+)/i.exec(request.headers.get("content-type") ?? "")?.[1];
  const charset = markedCharset(bytes) ?? declared ?? "utf-8";
  try {
    return new TextDecoder(charset, { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    throw invalid(`the body cannot be read as ${quote(charset)}; name its charset in Content-Type, or send UTF-8`);
  }
}

function markedCharset([first, second, third]: Uint8Array): string | undefined {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  return first === 0xef && second === 0xbb && third === 0xbf ? "utf-8" : undefined;
}

/** The content type is not looked at, since `curl -d` calls everything a form. */
export async function readJson(request: Request, ifEmpty?: unknown): Promise<unknown> {
  const text = await readText(request);
  return text === "" && ifEmpty !== undefined ? ifEmpty : parseExactJson(text);
}
