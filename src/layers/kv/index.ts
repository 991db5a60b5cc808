/** `tidemark/kv`: a database behind the interface of a Workers KV binding. */

import { fromBase64, fromUtf8, toBase64Url, toUtf8 } from "../../api/bytes.ts";
import { TidemarkError } from "../../api/errors.ts";
import { keyAfter } from "../../api/keys.ts";
import type { Database } from "../../client/database.ts";
import type { Entry } from "../../client/types.ts";
import { checkLength, checkName, expiryOf, failure, KV_LIMITS, typeOf, type Verb } from "./rules.ts";
import { decode, encode } from "./values.ts";

type GetOptions = Parameters<typeof typeOf>[1];

/**
 * Every read sees every write that ended before it, wherever that was made.
 *
 * @example
 * const kv = asKVNamespace(open(env, "sessions")); // in place of env.SESSIONS
 */
export function asKVNamespace<Key extends string = string>(db: Database): KVNamespace<Key> {
  async function read(given: unknown, options: GetOptions, hasMetadata: boolean): Promise<unknown> {
    if (Array.isArray(given)) return readMany(db, given, options, hasMetadata);
    const [key, type] = [checkName("GET", given), typeOf("GET", options)];
    const entry = await call("GET", db.getEntry(key));
    const value = entry === undefined ? null : decode(entry.value, type);
    return hasMetadata ? { value, metadata: entry?.metadata ?? null, cacheStatus: null } : value;
  }

  // The overloads of the two reads differ only in the type that an argument selects.
  return {
    get: (key: unknown, options?: GetOptions) => read(key, options, false),
    getWithMetadata: (key: unknown, options?: GetOptions) => read(key, options, true),
    list: (options?: KVNamespaceListOptions) => list(db, options ?? {}),
    async put(given: unknown, value: unknown, options?: KVNamespacePutOptions): Promise<void> {
      const [key, expiry] = [checkName("PUT", given), expiryOf(options ?? {})];
      const metadata = JSON.parse(JSON.stringify(options?.metadata) ?? "null") ?? undefined;
      await call("PUT", db.commit({ writes: [{ op: "put", key, ...(await encode(value)), ...expiry, metadata }] }));
    },
    async delete(key: unknown): Promise<void> {
      await call("DELETE", db.delete(checkName("DELETE", key)));
    },
  } as KVNamespace<Key>;
}

async function readMany(
  db: Database,
  given: unknown[],
  options: GetOptions,
  hasMetadata: boolean,
): Promise<Map<string, unknown>> {
  const type = typeOf("GET_BULK", options);
  if (given.length < 1 || given.length > KV_LIMITS.bulkKeys) {
    throw failure("GET_BULK", 400, `expected 1 to ${KV_LIMITS.bulkKeys} keys, not ${given.length}`);
  }
  if (type !== "text" && type !== "json") throw failure("GET_BULK", 400, 'the type must be "text" or "json"');
  const keys = given.map((key) => checkName("GET_BULK", key));
  const entries = await call("GET_BULK", db.getEntries(keys));
  const resultOf = (entry: Entry | undefined): unknown => {
    if (entry === undefined) return null;
    const value = decode(entry.value, type);
    return hasMetadata ? { value, metadata: entry.metadata ?? null } : value;
  };
  try {
    return new Map(keys.map((key, index) => [key, resultOf(entries[index])]));
  } catch (error) {
    throw failure("GET_BULK", 400, "a value is not JSON", error);
  }
}

/** A cursor is the last key and no snapshot, so like KV's it never runs out. */
async function list(db: Database, options: KVNamespaceListOptions): Promise<KVNamespaceListResult<unknown>> {
  const limit = Math.trunc(options.limit ?? 0) > 0 ? Math.trunc(options.limit ?? 0) : KV_LIMITS.listKeys;
  if (limit > KV_LIMITS.listKeys) throw failure("GET", 400, `a limit of ${limit} is over ${KV_LIMITS.listKeys}`);
  const prefix = checkLength("GET", String(options.prefix ?? "").toWellFormed());
  const range = { prefix, start: options.cursor ? keyAfter(keyIn(options.cursor)) : undefined, limit: limit + 1 };
  const keys: KVNamespaceListKey<unknown>[] = [];
  const collect = async (): Promise<void> => {
    for await (const { key, expiresAt, metadata } of db.list(range)) {
      const expiry = expiresAt !== undefined && { expiration: Math.floor(expiresAt / 1e6) };
      keys.push({ name: key, ...expiry, ...(metadata !== undefined && { metadata }) });
    }
  };
  await call("GET", collect());
  if (keys.length <= limit) return { keys, list_complete: true, cacheStatus: null };
  keys.pop();
  return { keys, list_complete: false, cursor: toBase64Url(toUtf8(keys.at(-1)?.name ?? "")), cacheStatus: null };
}

function keyIn(cursor: string): string {
  try {
    return fromUtf8(fromBase64(cursor));
  } catch (error) {
    throw failure("GET", 400, "the cursor is not one that list() gave", error);
  }
}

/** The `TidemarkError` is kept as the cause. */
function call<T>(verb: Verb, work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw error instanceof TidemarkError ? failure(verb, error.status, error.message, error) : error;
  });
}
