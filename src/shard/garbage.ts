import { toUtf8 } from "../model/bytes.ts";
import { END_OF_TIME, type Timestamp } from "../model/time.ts";
import type { Sql, SqlBlob, Storage } from "../runtime/host.ts";
import { PackLog } from "../runtime/pack-log.ts";
import type { Slate } from "../runtime/slate.ts";

/**
 * When each version stopped, or will stop, being the newest of its key, so that clean-up never has to search.
 * Replacements come in order of time and are packed. Expiries do not, and can be called off, so each has a row.
 */
export class Garbage {
  readonly #sql: Sql;
  readonly #replaced: PackLog<string>;
  /** It may be too early, which costs an idle alarm, but is never too late. */
  #firstExpiry: Timestamp;

  constructor(storage: Storage, slate: Slate) {
    this.#sql = storage.sql;
    this.#replaced = new PackLog(storage, slate, "replaced");
    this.#firstExpiry = this.#findFirstExpiry();
  }

  get firstAt(): Timestamp {
    return Math.min(this.#replaced.firstAt, this.#firstExpiry);
  }

  noteReplaced(at: Timestamp, key: string): void {
    this.#replaced.append(at, key);
  }

  scheduleExpiry(at: Timestamp, key: Uint8Array): void {
    this.#sql.query("INSERT OR IGNORE INTO expiries VALUES (?, ?)", at, key);
    this.#firstExpiry = Math.min(this.#firstExpiry, at);
  }

  cancelExpiry(at: Timestamp, key: Uint8Array): void {
    this.#sql.query("DELETE FROM expiries WHERE at = ? AND key = ?", at, key);
  }

  /** The time of the last of the first `limit` pieces of each kind up to `through`, or 0 if there are none. */
  through(through: Timestamp, limit: number): Timestamp {
    const statement = "SELECT max(at) AS at FROM (SELECT at FROM expiries WHERE at <= ? ORDER BY at LIMIT ?)";
    const [expiry] = this.#sql.query<{ at: Timestamp | null }>(statement, through, limit);
    return Math.max(expiry?.at ?? 0, this.#replaced.reach(through, limit));
  }

  /** Removes up to `limit` pieces of each kind: versions that no read at `through` or later can see. */
  collect(through: Timestamp, limit: number): void {
    for (const [at, key] of this.#replaced.take(through, limit)) this.#prune(at, toUtf8(key));
    const statement = "SELECT at, key FROM expiries WHERE at <= ? ORDER BY at, key LIMIT ?";
    for (const { at, key } of this.#sql.query<{ at: Timestamp; key: SqlBlob }>(statement, through, limit)) {
      this.#prune(at, new Uint8Array(key));
      this.cancelExpiry(at, new Uint8Array(key));
    }
    this.#firstExpiry = this.#findFirstExpiry();
  }

  #prune(at: Timestamp, key: Uint8Array): void {
    this.#sql.query(
      "DELETE FROM versions WHERE key = +?1 AND version <= +?2 AND (version < ?2 OR format IS NULL)",
      key,
      at,
    );
  }

  #findFirstExpiry(): Timestamp {
    return this.#sql.query<{ at: Timestamp | null }>("SELECT min(at) AS at FROM expiries")[0]?.at ?? END_OF_TIME;
  }
}
