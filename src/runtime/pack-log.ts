import { END_OF_TIME, type Timestamp } from "../model/time.ts";
import type { SqlBlob, Storage } from "./host.ts";
import type { Slate } from "./slate.ts";

export type Dated<T> = readonly [dueAt: Timestamp, item: T];

/** `due_at` is the earliest in the pack. `summary` is the owner's, to be read without the body. */
export function packTable(name: string): string {
  return `CREATE TABLE ${name} (seq INTEGER PRIMARY KEY, due_at INTEGER NOT NULL, summary BLOB, body TEXT NOT NULL)`;
}

interface Tail<T> {
  readonly nextSeq: number;
  readonly items: Dated<T>[];
}

/**
 * A queue of small items, each kept until it is due. The newest are on the slate, and go to a table a pack
 * at a time, so that dozens share the one row written and the one deleted.
 *
 * Items are taken pack by pack, oldest first. So one may be kept a little longer than it asked, but never less long.
 * A change is saved with the slate's next write, which it is for the caller to ask for.
 */
export class PackLog<T> {
  readonly #storage: Storage;
  readonly #table: string;
  readonly #onPack: ((seq: number, items: T[]) => Uint8Array) | undefined;
  #tail: { dated: Dated<T>; json: string }[] = [];
  #tailBytes = 0;
  #tailDueAt = END_OF_TIME;
  #nextSeq: number;
  #first: { seq: number; dueAt: Timestamp } | undefined;

  /** `onPack` is told of each new pack, and returns its summary. */
  constructor(storage: Storage, slate: Slate, table: string, onPack?: (seq: number, items: T[]) => Uint8Array) {
    this.#storage = storage;
    this.#table = table;
    this.#onPack = onPack;
    const { nextSeq = 1, items = [] } = slate.section<Tail<T>>(table, () => this.#save()) ?? {};
    this.#nextSeq = nextSeq;
    this.#setTail(items);
    this.#findFirst();
  }

  /** When `take` will next find something, or `END_OF_TIME`. */
  get dueAt(): Timestamp {
    return Math.min(this.#first?.dueAt ?? END_OF_TIME, this.#tailDueAt);
  }

  /** Every pack before this one is gone. */
  get firstSeq(): number {
    return this.#first?.seq ?? this.#nextSeq;
  }

  get isEmpty(): boolean {
    return this.dueAt === END_OF_TIME;
  }

  append(dueAt: Timestamp, item: T): void {
    const dated = [dueAt, item] as const;
    const json = JSON.stringify(dated);
    this.#tail.push({ dated, json });
    this.#tailBytes += json.length;
    this.#tailDueAt = Math.min(this.#tailDueAt, dueAt);
  }

  /** The items that are in no pack yet. */
  tail(): Dated<T>[] {
    return this.#tail.map(({ dated }) => dated);
  }

  /** What is left of a pack. */
  pack(seq: number): Dated<T>[] {
    const [row] = this.#storage.sql.query<{ body: string }>(`SELECT body FROM ${this.#table} WHERE seq = ?`, seq);
    return JSON.parse(row?.body ?? "[]");
  }

  *summaries(): Iterable<{ seq: number; summary: SqlBlob | null }> {
    const statement = `SELECT seq, summary FROM ${this.#table} WHERE seq >= ? AND seq < ?1 + 1000`;
    for (let seq = this.firstSeq; seq < this.#nextSeq; seq += 1000) yield* this.#storage.sql.query(statement, seq);
  }

  /** The time up to which `take` would find its first `limit` items, or 0 if none is due by `through`. */
  dueThrough(through: Timestamp, limit: number): Timestamp {
    let latest = 0;
    for (const { due } of this.#due(through, limit)) for (const [dueAt] of due) latest = Math.max(latest, dueAt);
    return latest;
  }

  /** Removes and returns up to `limit` of the items that are due by `through`. */
  take(through: Timestamp, limit: number): Dated<T>[] {
    const { sql } = this.#storage;
    const found = [...this.#due(through, limit)];
    for (const { seq, rest } of found) {
      if (seq === undefined) this.#setTail(rest);
      else if (rest.length === 0) sql.query(`DELETE FROM ${this.#table} WHERE seq = ?`, seq);
      else
        sql.query(
          `UPDATE ${this.#table} SET due_at = ?, body = ? WHERE seq = ?`,
          earliest(rest),
          JSON.stringify(rest),
          seq,
        );
    }
    if (found.length > 0) this.#findFirst();
    return found.flatMap(({ due }) => due);
  }

  *#due(through: Timestamp, limit: number): Iterable<{ seq: number | undefined; due: Dated<T>[]; rest: Dated<T>[] }> {
    let room = limit;
    const divide = (items: Dated<T>[]): { due: Dated<T>[]; rest: Dated<T>[] } => {
      const { due = [], rest = [] } = Object.groupBy(items, ([dueAt]) =>
        dueAt <= through && room-- > 0 ? "due" : "rest",
      );
      return { due, rest };
    };
    for (
      let pack = this.#first;
      pack !== undefined && pack.dueAt <= through && room > 0;
      pack = this.#after(pack.seq)
    ) {
      yield { seq: pack.seq, ...divide(this.pack(pack.seq)) };
    }
    if (this.#tailDueAt <= through && room > 0) yield { seq: undefined, ...divide(this.tail()) };
  }

  #after(seq: number): { seq: number; dueAt: Timestamp } | undefined {
    const statement = `SELECT seq, due_at AS dueAt FROM ${this.#table} WHERE seq > ? ORDER BY seq LIMIT 1`;
    return this.#storage.sql.query<{ seq: number; dueAt: Timestamp }>(statement, seq)[0];
  }

  #findFirst(): void {
    this.#first = this.#after(0);
  }

  #setTail(items: readonly Dated<T>[]): void {
    this.#tail = [];
    this.#tailBytes = 0;
    this.#tailDueAt = END_OF_TIME;
    for (const [dueAt, item] of items) this.append(dueAt, item);
  }

  #save(): string {
    const { packBytes } = this.#storage.tuning;
    if (this.#tailBytes >= packBytes) {
      let pack: { dated: Dated<T>; json: string }[] = [];
      let bytes = 0;
      for (const entry of this.#tail) {
        pack.push(entry);
        bytes += entry.json.length;
        if (bytes < packBytes) continue;
        this.#seal(pack);
        pack = [];
        bytes = 0;
      }
      this.#setTail(pack.map(({ dated }) => dated));
    }
    return `{"nextSeq":${this.#nextSeq},"items":[${this.#tail.map(({ json }) => json).join()}]}`;
  }

  #seal(pack: readonly { dated: Dated<T>; json: string }[]): void {
    const seq = this.#nextSeq++;
    const dueAt = earliest(pack.map(({ dated }) => dated));
    const summary =
      this.#onPack?.(
        seq,
        pack.map(({ dated: [, item] }) => item),
      ) ?? null;
    const body = `[${pack.map(({ json }) => json).join()}]`;
    this.#storage.sql.query(`INSERT INTO ${this.#table} VALUES (?, ?, ?, ?)`, seq, dueAt, summary, body);
    this.#first ??= { seq, dueAt };
  }
}

function earliest(items: readonly Dated<unknown>[]): Timestamp {
  return items.reduce((least, [dueAt]) => Math.min(least, dueAt), END_OF_TIME);
}
