import { DatabaseSync, type StatementSync } from "node:sqlite";
import type { Sql, SqlValue } from "../../../src/engine/host/host.ts";
import { TUNING } from "../../../src/engine/host/tuning.ts";

/**
 * An object's storage: SQLite, and its alarm. Writes stay in an open transaction until they are confirmed,
 * with a savepoint before each turn's, so that a crash can lose any number of the latest turns.
 */
export class Disk implements Sql {
  /** As the object sees it, unconfirmed changes included. */
  alarmAtMs: number | null = null;
  /** `soft`: the size reads as past every limit. `hard`: an INSERT fails, as at the platform's cap. */
  fullness: "no" | "soft" | "hard" = "no";
  hasBeenWritten = false;
  /** Called for each statement that changes something. */
  onWrite: () => void = () => {};
  /** Called by `durable`, to be told when the writes so far are confirmed. */
  whenDurable: (callback: () => void) => void = (callback) => callback();
  readonly #db = new DatabaseSync(":memory:");
  readonly #statements = new Map<string, { statement: StatementSync; isWrite: boolean }>();
  /** The alarm as it was before each unconfirmed turn. */
  readonly #turns: (number | null)[] = [];
  #isTurnOpen = false;

  constructor() {
    this.#db.exec("PRAGMA temp_store = MEMORY");
  }

  query<Row>(text: string, ...parameters: SqlValue[]): Row[] {
    const { statement, isWrite } = this.#prepare(text);
    if (!isWrite) return statement.all(...parameters) as Row[];
    if (this.fullness === "hard" && text.startsWith("INSERT")) throw new Error("database or disk is full: SQLITE_FULL");
    this.#openTurn();
    if (text.includes("RETURNING")) {
      const rows = statement.all(...parameters) as Row[];
      if (rows.length > 0) this.onWrite();
      return rows;
    }
    // A statement that changes no row is not counted on to fence a replaced instance, nor one that changes no byte.
    const isSame =
      text.startsWith("UPDATE slate") && this.query("SELECT 1 FROM slate WHERE body = ?", ...parameters).length > 0;
    if ((statement.run(...parameters).changes > 0 && !isSame) || text.startsWith("CREATE")) this.onWrite();
    return [];
  }

  transaction(body: () => void): void {
    this.#openTurn();
    this.#run("SAVEPOINT body");
    try {
      body();
    } catch (error) {
      this.#run("ROLLBACK TO body");
      throw error;
    } finally {
      this.#run("RELEASE body");
    }
  }

  /** Always at the limit or past it, so that a shard looks again before each write. */
  sizeBytes(): number {
    return this.fullness === "soft" ? Number.POSITIVE_INFINITY : TUNING.shardBytes;
  }

  durable(): Promise<void> {
    return new Promise((resolve) => this.whenDurable(resolve));
  }

  setAlarm(atMs: number): void {
    this.#openTurn();
    this.alarmAtMs = atMs;
    this.onWrite();
  }

  erase(): void {
    this.#openTurn();
    for (const { name } of this.query<{ name: string }>("SELECT name FROM sqlite_master WHERE type = 'table'")) {
      this.#db.exec(`DROP TABLE ${name}`);
    }
    this.alarmAtMs = null;
    this.onWrite();
  }

  get unconfirmedTurns(): number {
    return this.#turns.length;
  }

  /** The unconfirmed turns that are over, and so might yet prove durable. */
  get finishedTurns(): number {
    return this.#turns.length - (this.#isTurnOpen ? 1 : 0);
  }

  /** Makes the first `keep` unconfirmed turns durable, and loses the rest. */
  settle(keep: number = this.#turns.length): void {
    if (this.#turns.length === 0) return;
    if (keep < this.#turns.length) {
      this.#run(`ROLLBACK TO turn${keep}`);
      this.alarmAtMs = this.#turns[keep] ?? null;
    }
    this.#run("RELEASE turn0");
    this.#turns.length = 0;
    this.#isTurnOpen = false;
  }

  copy(): Disk {
    const copy = new Disk();
    copy.#db.deserialize(this.#db.serialize());
    copy.alarmAtMs = this.alarmAtMs;
    copy.hasBeenWritten = this.hasBeenWritten;
    copy.fullness = this.fullness;
    return copy;
  }

  close(): void {
    this.#db.close();
  }

  #openTurn(): void {
    if (this.#isTurnOpen) return;
    this.hasBeenWritten = true;
    this.#run(`SAVEPOINT turn${this.#turns.length}`);
    this.#turns.push(this.alarmAtMs);
    this.#isTurnOpen = true;
    // Only writes with no `await` between them are promised to be atomic.
    queueMicrotask(() => {
      this.#isTurnOpen = false;
    });
  }

  #run(text: string): void {
    this.#prepare(text).statement.run();
  }

  #prepare(text: string): { statement: StatementSync; isWrite: boolean } {
    let prepared = this.#statements.get(text);
    if (prepared === undefined) {
      prepared = { statement: this.#db.prepare(text), isWrite: /^(INSERT|UPDATE|DELETE|CREATE|ALTER|DROP)/.test(text) };
      this.#statements.set(text, prepared);
    }
    return prepared;
  }
}
