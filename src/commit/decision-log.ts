import type { Address, Decision } from "../model/messages.ts";
import type { Timestamp } from "../model/time.ts";
import type { Sql } from "../runtime/host.ts";
import { type Migrations, migrate } from "../runtime/migrations.ts";

export const COORDINATOR_MIGRATIONS: Migrations = [
  [
    "CREATE TABLE decisions (attempt TEXT PRIMARY KEY, body TEXT NOT NULL) WITHOUT ROWID",
    "CREATE TABLE state (id INTEGER PRIMARY KEY, presumed_aborts INTEGER NOT NULL)",
    "INSERT INTO state VALUES (1, 0)",
  ],
];

export interface LoggedCommit {
  readonly attempt: string;
  readonly deadline: Timestamp;
  readonly decision: Decision & { kind: "commit" };
  readonly shards: readonly Address[];
}

/** The commits that some shard may not have heard of yet. Aborts are not logged: what is not here is presumed to be one. */
export class DecisionLog {
  readonly #sql: Sql;
  readonly #commits = new Map<string, LoggedCommit>();

  constructor(sql: Sql) {
    migrate(sql, COORDINATOR_MIGRATIONS);
    this.#sql = sql;
    for (const { body } of sql.query<{ body: string }>("SELECT body FROM decisions")) {
      const commit: LoggedCommit = JSON.parse(body);
      this.#commits.set(commit.attempt, commit);
    }
  }

  get size(): number {
    return this.#commits.size;
  }

  get(attempt: string): LoggedCommit | undefined {
    return this.#commits.get(attempt);
  }

  all(): LoggedCommit[] {
    return [...this.#commits.values()];
  }

  /** The commit point. The output gate keeps anybody from hearing of it until it is durable. */
  add(commit: LoggedCommit): void {
    this.#sql.query("INSERT INTO decisions VALUES (?, ?)", commit.attempt, JSON.stringify(commit));
    this.#commits.set(commit.attempt, commit);
  }

  /** Call it only once every shard has acknowledged the commit. */
  forget(attempt: string): void {
    this.#sql.query("DELETE FROM decisions WHERE attempt = ?", attempt);
    this.#commits.delete(attempt);
  }

  /**
   * Must precede saying that an unknown attempt aborted. If this instance has been replaced, its successor
   * may be about to commit that attempt, and a write is the only way to find out: it fails, and the answer
   * never leaves. What is written does not matter, because no later instance takes up an earlier one's attempt.
   */
  presumeAbort(): void {
    this.#sql.query("UPDATE state SET presumed_aborts = presumed_aborts + 1");
  }
}
