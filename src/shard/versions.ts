import { assert } from "../model/assert.ts";
import { fromBase64, fromUtf8, toBase64, toUtf8 } from "../model/bytes.ts";
import type { Span } from "../model/keys.ts";
import { END_OF_TIME, micros, type Timestamp } from "../model/time.ts";
import type { Value } from "../model/values.ts";
import type { Sql, SqlBlob } from "../runtime/host.ts";
import type { Garbage } from "./garbage.ts";

/** The newest version of a key at some time. Version 0 stands for none. */
export interface Head {
  readonly key: string;
  readonly version: Timestamp;
  readonly expiresAt: Timestamp | null;
  /** Null for a delete. */
  readonly format: Value["format"] | null;
  /** Null if the value is large: ask `valueOf` for it. */
  readonly data: SqlBlob | null;
}

/** What a commit does to one key. Its expiry counts from the commit timestamp, or is carried over. */
export interface Mutation {
  readonly key: string;
  readonly value: Value | null;
  readonly expiry: { readonly ttlMs: number } | { readonly at: Timestamp } | null;
}

export function isLive(head: Head, at: Timestamp): boolean {
  return head.format !== null && (head.expiresAt === null || at < head.expiresAt);
}

/** When the key last changed, as seen from `at`. An expiry is a delete committed at `expiresAt`. */
export function changedAt(head: Head, at: Timestamp): Timestamp {
  return head.expiresAt !== null && head.expiresAt <= at ? head.expiresAt : head.version;
}

type HeadRow = Omit<Head, "key">;

const NO_VERSION: HeadRow = { version: 0, expiresAt: null, format: null, data: null };

/** Values up to this size come with their head. A page of larger ones could fill the object's memory. */
const INLINE_BYTES = 4096;

const REMEMBERED_HEADS = 256;

const HEAD_COLUMNS = `coalesce(version, 0) AS version, expires_at AS expiresAt, format,
  CASE WHEN length(data) <= ${INLINE_BYTES} THEN data END AS data`;

/**
 * A parameter that bounds a range is written `+?`. workerd's SQLite would otherwise plan the statement anew for
 * each value bound to it, which takes several times as long as running it.
 */
const HEAD = `SELECT ${HEAD_COLUMNS} FROM versions
  WHERE key = +? AND versions.version <= +? ORDER BY versions.version DESC LIMIT 1`;

/** No UTF-8 text starts with this byte. */
const PAST_EVERY_KEY = new Uint8Array([0xff]);

/**
 * Selects from the head at time ?3 of the first ?4 keys in [?1, ?2). It seeks from key to key, so a key
 * with many versions costs no more than a key with one.
 */
function walk(reverse: boolean, columns: string): string {
  const [order, beyond] = reverse ? ["DESC", "key >= +?1 AND key < walk.at"] : ["ASC", "key > walk.at AND key < +?2"];
  return `WITH RECURSIVE walk(at) AS (
      SELECT (SELECT key FROM versions WHERE key >= +?1 AND key < +?2 ORDER BY key ${order} LIMIT 1)
      UNION ALL
      SELECT (SELECT key FROM versions WHERE ${beyond} ORDER BY key ${order} LIMIT 1)
      FROM walk WHERE walk.at IS NOT NULL LIMIT +?4
    )
    SELECT ${columns} FROM walk LEFT JOIN versions
      ON key = walk.at AND version = (SELECT max(version) FROM versions WHERE key = walk.at AND version <= +?3)
    WHERE walk.at IS NOT NULL`;
}

const HEADS_FORWARD = walk(false, `walk.at AS key, ${HEAD_COLUMNS}`);
const HEADS_REVERSE = walk(true, `walk.at AS key, ${HEAD_COLUMNS}`);
const SURVEY = walk(
  false,
  `count(*) AS keys,
   min(CASE WHEN version > ?5 OR (expires_at > ?5 AND expires_at <= ?3) THEN key END) AS changed,
   min(CASE WHEN expires_at > ?3 THEN expires_at END) AS firstExpiry`,
);

export interface Survey {
  /** How many keys were looked at. */
  readonly keys: number;
  /** The first key that was written, deleted or expired. */
  readonly changed: string | null;
  /** When the first of the live keys expires. */
  readonly firstExpiry: Timestamp | null;
}

/** Every retained version of every key. It knows nothing of locks or of the floor. */
export class Versions {
  readonly #sql: Sql;
  readonly #garbage: Garbage;
  /** The newest versions of the keys last used. A key that is read to be changed is soon looked up again. */
  readonly #newest = new Map<string, Head>();

  constructor(sql: Sql, garbage: Garbage) {
    this.#garbage = garbage;
    this.#sql = sql;
  }

  head(key: string, at: Timestamp): Head {
    const newest = this.#newest.get(key) ?? this.#remember(this.#select(key, END_OF_TIME));
    return newest.version <= at ? newest : this.#select(key, at);
  }

  /** Call it when versions have been removed. */
  forgetHeads(): void {
    this.#newest.clear();
  }

  /** The heads of the next `limit` keys, live or not. */
  heads(span: Span, at: Timestamp, reverse: boolean, limit: number): Head[] {
    return this.#sql
      .query<HeadRow & { key: SqlBlob }>(reverse ? HEADS_REVERSE : HEADS_FORWARD, ...bounds(span), at, limit)
      .map((row) => ({ ...row, key: fromUtf8(row.key) }));
  }

  valueOf({ key, version, format, data }: Head): Value {
    const statement = "SELECT data FROM versions WHERE key = ? AND version = ?";
    const blob = data ?? this.#sql.query<{ data: SqlBlob }>(statement, toUtf8(key), version)[0]?.data;
    assert(format !== null && blob !== undefined, "a live head has a value");
    return { format, data: format === "bytes" ? toBase64(new Uint8Array(blob)) : fromUtf8(blob) };
  }

  /** What happened in (since, at] to the first `limit` keys of a span. */
  survey(span: Span, since: Timestamp, at: Timestamp, limit: number): Survey {
    type Row = Omit<Survey, "changed"> & { changed: SqlBlob | null };
    const [row] = this.#sql.query<Row>(SURVEY, ...bounds(span), at, limit, since);
    assert(row !== undefined, "an aggregate gives one row");
    return { ...row, changed: row.changed && fromUtf8(row.changed) };
  }

  /** Adds a commit's versions, all or none. */
  write(version: Timestamp, mutations: readonly Mutation[]): void {
    const changes = mutations.map((mutation) => ({ mutation, previous: this.head(mutation.key, END_OF_TIME) }));
    const insertAll = (): void => {
      for (const { mutation, previous } of changes) this.#insert(version, mutation, previous);
    };
    // One statement is atomic by itself, and a savepoint costs two more.
    const isOneStatement = changes.length <= 1 && !changes[0]?.mutation.expiry && !changes[0]?.previous.expiresAt;
    if (isOneStatement) insertAll();
    else this.#sql.transaction(insertAll);
    for (const { mutation, previous } of changes) {
      this.#newest.delete(mutation.key);
      if (previous.version > 0 || mutation.value === null) this.#garbage.noteReplaced(version, mutation.key);
    }
  }

  #select(key: string, at: Timestamp): Head {
    const [row = NO_VERSION] = this.#sql.query<HeadRow>(HEAD, toUtf8(key), at);
    return { key, version: row.version, expiresAt: row.expiresAt, format: row.format, data: row.data };
  }

  #remember(head: Head): Head {
    if (this.#newest.size === REMEMBERED_HEADS) this.#newest.clear();
    this.#newest.set(head.key, head);
    return head;
  }

  #insert(version: Timestamp, { key, value, expiry }: Mutation, previous: Head): void {
    assert(previous.version < version, "a key's versions only rise");
    const keyBytes = toUtf8(key);
    const expiresAt = expiry && ("at" in expiry ? expiry.at : version + micros(expiry.ttlMs));
    const data = value && (value.format === "bytes" ? fromBase64(value.data) : toUtf8(value.data));
    const format = value?.format ?? null;
    this.#sql.query("INSERT INTO versions VALUES (?, ?, ?, ?, ?)", keyBytes, version, expiresAt, format, data);
    if (previous.expiresAt !== null && previous.expiresAt > version)
      this.#garbage.cancelExpiry(previous.expiresAt, keyBytes);
    if (expiresAt !== null) this.#garbage.scheduleExpiry(expiresAt, keyBytes);
  }
}

function bounds({ start, end }: Span): [Uint8Array, Uint8Array] {
  return [toUtf8(start), end === null ? PAST_EVERY_KEY : toUtf8(end)];
}
