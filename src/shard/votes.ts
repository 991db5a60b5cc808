import { concatBytes, fromUtf8, toUtf8 } from "../model/bytes.ts";
import type { Address, YesVote } from "../model/messages.ts";
import type { Timestamp } from "../model/time.ts";
import type { Sql, SqlBlob } from "../runtime/host.ts";
import { type Claimant, type Lock, LockTable } from "./locks.ts";
import type { Mutation } from "./versions.ts";

/** A promise to commit if told to. It holds all that is needed to keep that promise after a crash. */
export interface Vote extends Claimant {
  readonly coordinator: Address;
  readonly isAnchor: boolean;
  readonly mutations: readonly Mutation[];
  readonly answer: YesVote;
}

/** The undecided votes and so the locks that are held: on disk for a restart, and in memory for use. */
export class Votes {
  readonly #sql: Sql;
  readonly #rowBytes: number;
  readonly #held = new Map<string, { vote: Vote; bytes: number }>();
  readonly #locks = new LockTable<Vote>();
  #bytes = 0;

  constructor(sql: Sql, rowBytes: number) {
    this.#sql = sql;
    this.#rowBytes = rowBytes;
    const rows = sql.query<{ attempt: string; body: SqlBlob }>(
      "SELECT attempt, body FROM votes ORDER BY attempt, piece",
    );
    for (const pieces of Map.groupBy(rows, ({ attempt }) => attempt).values()) {
      const body = concatBytes(pieces.map((piece) => new Uint8Array(piece.body)));
      this.hold(JSON.parse(fromUtf8(body)), body.length);
    }
  }

  get count(): number {
    return this.#held.size;
  }

  get bytes(): number {
    return this.#bytes;
  }

  get(attempt: string): Vote | undefined {
    return this.#held.get(attempt)?.vote;
  }

  all(): Vote[] {
    return Array.from(this.#held.values(), ({ vote }) => vote);
  }

  /**
   * The first vote that `matters` among those in conflict with taking `wanted` at time `at`.
   *
   * Shared locks conflict too, once a key that the vote took to be live has expired. The expiry is a delete,
   * the vote may still commit before it, and whoever saw the key gone would have overtaken that commit.
   */
  blocker(wanted: readonly Lock[], at: Timestamp, matters: (vote: Vote) => boolean): Vote | undefined {
    return this.#locks.find(wanted, (vote, exclusive) => (exclusive || vote.answer.validBefore <= at) && matters(vote));
  }

  /** Writes the vote and returns its size. `hold` it once the transaction has gone through. */
  save(vote: Vote): number {
    const body = toUtf8(JSON.stringify(vote));
    for (let offset = 0; offset < body.length; offset += this.#rowBytes) {
      const piece = body.subarray(offset, offset + this.#rowBytes);
      this.#sql.query("INSERT INTO votes VALUES (?, ?, ?)", vote.attempt, offset, piece);
    }
    return body.length;
  }

  hold(vote: Vote, bytes: number): void {
    this.#held.set(vote.attempt, { vote, bytes });
    this.#locks.add(vote);
    this.#bytes += bytes;
  }

  erase(attempt: string): void {
    if (this.#held.has(attempt)) this.#sql.query("DELETE FROM votes WHERE attempt = ?", attempt);
  }

  release(attempt: string): void {
    const held = this.#held.get(attempt);
    if (held === undefined) return;
    this.#held.delete(attempt);
    this.#locks.remove(held.vote);
    this.#bytes -= held.bytes;
  }
}
