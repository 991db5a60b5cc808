import { receiptName } from "../model/locks.ts";
import type { Ticket } from "../model/messages.ts";
import type { Outcome } from "../model/requests.ts";
import { END_OF_TIME, type Timestamp } from "../model/time.ts";
import type { Sql } from "../runtime/host.ts";

export interface Receipt {
  readonly id: string;
  readonly anchor: string;
  readonly fingerprint: string;
  readonly outcome: Outcome;
  readonly keepUntil: Timestamp;
}

/**
 * What a shard remembers so that a repeated message does no harm: the receipts of commits, and the attempts
 * and requests that are finished. Each is kept until the horizon passes the deadline of every copy that
 * it guards against. From then on the horizon refuses those copies in its place.
 */
export class Memos {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  receipt(ticket: Ticket): Receipt | undefined {
    const [row] = this.#sql.query<{ body: string; keepUntil: Timestamp }>(
      "SELECT body, keep_until AS keepUntil FROM memos WHERE name = ?",
      receiptName(ticket),
    );
    if (row === undefined) return undefined;
    const { fingerprint, outcome }: Pick<Receipt, "fingerprint" | "outcome"> = JSON.parse(row.body);
    return { id: ticket.id, anchor: ticket.anchor, fingerprint, outcome, keepUntil: row.keepUntil };
  }

  saveReceipt(receipt: Receipt): void {
    const { fingerprint, outcome, keepUntil } = receipt;
    this.#save(receiptName(receipt), keepUntil, JSON.stringify({ fingerprint, outcome }));
  }

  /** `name` is an attempt or a request. Neither starts with the bracket that a receipt's name does. */
  isFinished(name: string): boolean {
    return this.#sql.query("SELECT 1 FROM memos WHERE name = ?", name).length > 0;
  }

  saveFinished(name: string, deadline: Timestamp): void {
    this.#save(name, deadline, "");
  }

  #save(name: string, keepUntil: Timestamp, body: string): void {
    this.#sql.query("INSERT OR REPLACE INTO memos VALUES (?, ?, ?)", name, keepUntil, body);
  }

  firstDueAt(): Timestamp {
    const [row] = this.#sql.query<{ at: Timestamp | null }>("SELECT min(keep_until) AS at FROM memos");
    return row?.at ?? END_OF_TIME;
  }

  /** The horizon that frees the first `limit` memos due by `through`, or 0 if none is due. */
  dueThrough(through: Timestamp, limit: number): Timestamp {
    const [row] = this.#sql.query<{ at: Timestamp | null }>(
      "SELECT max(keep_until) AS at FROM (SELECT keep_until FROM memos WHERE keep_until <= ? ORDER BY keep_until LIMIT ?)",
      through,
      limit,
    );
    return row?.at ?? 0;
  }

  forget(horizon: Timestamp, limit: number): void {
    this.#sql.query(
      "DELETE FROM memos WHERE name IN (SELECT name FROM memos WHERE keep_until <= ? ORDER BY keep_until LIMIT ?)",
      horizon,
      limit,
    );
  }
}
