/** Workers KV's limits, and errors in the shape that code written for it looks for. */
import { utf8Length } from "../../api/bytes.ts";

export type Verb = "GET" | "GET_BULK" | "PUT" | "DELETE";

export const KV_LIMITS = { keyBytes: 512, bulkKeys: 100, listKeys: 1000, ttlSeconds: 60, cacheTtlSeconds: 30 } as const;

/** KV takes its times as 32-bit integers. */
const MOST_SECONDS = 2 ** 31 - 1;

export function failure(verb: Verb, status: number, text: string, cause?: unknown): Error {
  return new Error(`KV ${verb} failed: ${status} ${text}`, { cause });
}

/** As the binding does, it takes anything that can be made a string. */
export function checkName(verb: Verb, given: unknown): string {
  const name = String(given).toWellFormed();
  if (name === "" || name === "." || name === "..") {
    const text = `"${name}" is not allowed as a key name`;
    throw verb === "GET_BULK" ? failure(verb, 400, text) : new TypeError(text);
  }
  return checkLength(verb, name);
}

export function checkLength(verb: Verb, text: string): string {
  const bytes = utf8Length(text);
  if (bytes <= KV_LIMITS.keyBytes) return text;
  throw failure(verb, 414, `a key of ${bytes} bytes is over the limit of ${KV_LIMITS.keyBytes}`);
}

/** Nothing is cached, but a value that KV would refuse is refused, so that code can move back. */
export function typeOf(verb: Verb, options: string | { type?: string; cacheTtl?: number } | undefined): string {
  const { type = "text", cacheTtl } = typeof options === "string" ? { type: options } : (options ?? {});
  if (cacheTtl === undefined || cacheTtl >= KV_LIMITS.cacheTtlSeconds) return type;
  throw failure(verb, 400, `cacheTtl must be at least ${KV_LIMITS.cacheTtlSeconds}, not ${cacheTtl}`);
}

export function expiryOf({ expiration, expirationTtl }: KVNamespacePutOptions): { ttlMs?: number; expiresAt?: number } {
  const least = KV_LIMITS.ttlSeconds;
  for (const [name, seconds = 0] of Object.entries({ expiration, expirationTtl })) {
    if (Math.trunc(seconds) <= MOST_SECONDS) continue;
    throw new TypeError(`Value out of range. ${name} is in seconds, and ${seconds} is over ${MOST_SECONDS}`);
  }
  if (expirationTtl !== undefined) {
    if (expirationTtl >= least) return { ttlMs: 1000 * Math.trunc(expirationTtl) };
    throw failure("PUT", 400, `expirationTtl must be at least ${least}, not ${expirationTtl}`);
  }
  if (expiration === undefined) return {};
  if (expiration >= Math.floor(Date.now() / 1000) + least) return { expiresAt: 1e6 * Math.trunc(expiration) };
  throw failure("PUT", 400, `expiration must be at least ${least} seconds from now, and ${expiration} is not`);
}
