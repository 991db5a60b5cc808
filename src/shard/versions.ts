import { assert } from "../model/assert.ts";
import { fromBase64, fromUtf8, toBase64, toUtf8, utf8Length } from "../model/bytes.ts";
import type { Span } from "../model/keys.ts";
import type { VersionRow } from "../model/placement-messages.ts";
import { END_OF_TIME, micros, type Timestamp } from "../model/time.ts";
import type { Value } from "../model/values.ts";
import type { Sql, SqlBlob } from "../runtime/host.ts";
import type { Slate } from "../runtime/slate.ts";
import type { Timeline } from "./timeline.ts";
import {
  after,
  BYTES,
  DISCARD,
  HEAD,
  HEAD_COLUMNS,
  HEADS_FORWARD,
  HEADS_REVERSE,
  PRUNE,
  ROW_BYTES,
  SURVEY,
} from "./version-queries.ts";

/** The newest version of a key at some time. Version 0 stands for none. */
export interface Head {
  readonly key: string;
  readonly version: Timestamp;
  readonly expiresAt: Timestamp | null;
  /** Null for a delete. */
  readonly format: Value["format"] | null;
  readonly metadata: string | null;
  /** Null if the value is large: ask `valueOf` for it. */
  readonly data: SqlBlob | null;
}

/** What a commit does to one key. Its expiry counts from the commit timestamp, or is a fixed time. */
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

const NO_VERSION: HeadRow = { version: 0, expiresAt: null, format: null, metadata: null, data: null };

type Place = readonly [key: string, version: Timestamp];

const REMEMBERED_HEADS = 256;

/** No UTF-8 text starts with this byte. */
const PAST_EVERY_KEY = new Uint8Array([0xff]);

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
  readonly #timeline: Timeline;
  /** The newest versions of the keys last used. A key that is read to be changed is soon looked up again. */
  readonly #newest = new Map<string, Head>();
  #bytes: number;

  constructor(sql: Sql, slate: Slate, timeline: Timeline) {
    this.#timeline = timeline;
    this.#bytes = slate.section<number>("bytes", () => String(this.#bytes)) ?? 0;
    this.#sql = sql;
  }

  /** The size of all the keys and values, history included. */
  get bytes(): number {
    return this.#bytes;
  }

  head(key: string, at: Timestamp): Head {
    const newest = this.#newest.get(key) ?? this.#remember(this.#select(key, END_OF_TIME));
    return newest.version <= at ? newest : this.#select(key, at);
  }

  /** The heads of the next `limit` keys, live or not. */
  heads(span: Span, at: Timestamp, reverse: boolean, limit: number): Head[] {
    return this.#sql
      .query<HeadRow & { key: SqlBlob }>(reverse ? HEADS_REVERSE : HEADS_FORWARD, ...bounds(span), at, limit)
      .map((row) => ({ ...row, key: fromUtf8(row.key) }));
  }

  valueOf({ key, version, format, metadata, data }: Head): Value {
    const statement = "SELECT data FROM versions WHERE key = ? AND version = ?";
    const blob = data ?? this.#sql.query<{ data: SqlBlob }>(statement, toUtf8(key), version)[0]?.data;
    assert(format !== null && blob !== undefined, "a live head has a value");
    const value = { format, data: format === "bytes" ? toBase64(new Uint8Array(blob)) : fromUtf8(blob) };
    return metadata === null ? value : { ...value, metadata };
  }

  /** What happened in (since, at] to the first `limit` keys of a span. */
  survey(span: Span, since: Timestamp, at: Timestamp, limit: number): Survey {
    type Row = Omit<Survey, "changed"> & { changed: SqlBlob | null };
    const [row] = this.#sql.query<Row>(SURVEY, ...bounds(span), at, limit, since);
    assert(row !== undefined, "an aggregate gives one row");
    return { ...row, changed: row.changed && fromUtf8(row.changed) };
  }

  /** The next `limit` versions up to `through`, in the order of key and version. */
  after([key, version]: Place, end: string | null, through: Timestamp, limit: number): Head[] {
    const rows = this.#sql.query<HeadRow & { key: SqlBlob }>(
      after(HEAD_COLUMNS),
      ...bounds({ start: key, end }),
      version,
      limit,
      through,
    );
    return rows.map((row) => ({ ...row, key: fromUtf8(row.key) }));
  }

  sizesAfter(
    [key, version]: Place,
    end: string | null,
    limit: number,
  ): { key: string; version: Timestamp; bytes: number }[] {
    type Row = { key: SqlBlob; version: Timestamp; bytes: number };
    const rows = this.#sql.query<Row>(
      after(`version, ${BYTES}`),
      ...bounds({ start: key, end }),
      version,
      limit,
      END_OF_TIME,
    );
    return rows.map((row) => ({ ...row, key: fromUtf8(row.key) }));
  }

  hasAny({ start, end }: Span): boolean {
    return this.sizesAfter([start, 0], end, 1).length > 0;
  }

  rowOf(head: Head): VersionRow {
    const { key, version, expiresAt, format } = head;
    return { key, version, expiresAt, value: format && this.valueOf(head) };
  }

  /** Adds a commit's versions, all or none. */
  write(version: Timestamp, mutations: readonly Mutation[]): void {
    const changes = mutations.map(({ key, value, expiry }) => {
      const previous = this.head(key, END_OF_TIME);
      assert(previous.version < version, "a key's versions only rise");
      const expiresAt = expiry && ("at" in expiry ? Math.max(expiry.at, version + 1) : version + micros(expiry.ttlMs));
      return { row: { key, version, expiresAt, value }, replaces: previous.expiresAt };
    });
    this.#insertAll(changes);
    for (const { key } of mutations) this.#timeline.writes.append(version, key);
  }

  /** Adds another shard's versions, all or none. Those that it already has are passed over. */
  import(rows: readonly VersionRow[]): void {
    const last = new Map<string, VersionRow>();
    const changes = rows.flatMap((row) => {
      const stored = this.#select(row.key, row.version);
      const earlier = last.get(row.key);
      if (stored.version === row.version || row.version <= (earlier?.version ?? 0)) return [];
      last.set(row.key, row);
      return [{ row, replaces: (earlier ?? stored).expiresAt }];
    });
    this.#insertAll(changes);
  }

  /** Removes the versions of a key that no read at `at` or later can see. */
  prune(key: string, at: Timestamp): void {
    this.#newest.delete(key);
    for (const { bytes } of this.#sql.query<{ bytes: number }>(PRUNE, toUtf8(key), at)) this.#bytes -= bytes;
  }

  /** Removes the first `limit` versions of a span that now belongs to another shard. */
  discard(span: Span, limit: number): void {
    this.#newest.clear();
    type Row = { key: SqlBlob; expiresAt: Timestamp | null; bytes: number };
    for (const { key, expiresAt, bytes } of this.#sql.query<Row>(DISCARD, ...bounds(span), limit)) {
      if (expiresAt !== null) this.#timeline.cancelExpiry(expiresAt, new Uint8Array(key));
      this.#bytes -= bytes;
    }
  }

  #insertAll(changes: readonly { row: VersionRow; replaces: Timestamp | null }[]): void {
    let bytes = 0;
    const insertAll = (): void => {
      for (const { row, replaces } of changes) bytes += this.#insert(row, replaces);
    };
    // One statement is atomic by itself, and a savepoint costs two more.
    const isOneStatement = changes.length <= 1 && !changes[0]?.row.expiresAt && !changes[0]?.replaces;
    if (isOneStatement) insertAll();
    else this.#sql.transaction(insertAll);
    for (const { row } of changes) this.#newest.delete(row.key);
    this.#bytes += bytes;
  }

  #select(key: string, at: Timestamp): Head {
    const [row = NO_VERSION] = this.#sql.query<HeadRow>(HEAD, toUtf8(key), at);
    return {
      key,
      version: row.version,
      expiresAt: row.expiresAt,
      format: row.format,
      metadata: row.metadata,
      data: row.data,
    };
  }

  #remember(head: Head): Head {
    if (this.#newest.size === REMEMBERED_HEADS) this.#newest.clear();
    this.#newest.set(head.key, head);
    return head;
  }

  /** `replaces` is the expiry of the version before. Returns the row's size. */
  #insert({ key, version, expiresAt, value }: VersionRow, replaces: Timestamp | null): number {
    const keyBytes = toUtf8(key);
    const data = value && (value.format === "bytes" ? fromBase64(value.data) : toUtf8(value.data));
    this.#sql.query(
      "INSERT INTO versions VALUES (?, ?, ?, ?, ?, ?)",
      keyBytes,
      version,
      expiresAt,
      value?.format ?? null,
      value?.metadata ?? null,
      data,
    );
    if (replaces !== null && replaces > version) this.#timeline.cancelExpiry(replaces, keyBytes);
    if (expiresAt !== null) this.#timeline.scheduleExpiry(expiresAt, keyBytes);
    return ROW_BYTES + keyBytes.length + (data?.length ?? 0) + utf8Length(value?.metadata ?? "");
  }
}

function bounds({ start, end }: Span): [Uint8Array, Uint8Array] {
  return [toUtf8(start), end === null ? PAST_EVERY_KEY : toUtf8(end)];
}
