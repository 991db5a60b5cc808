/** An object's storage as the platform gives it, from before its methods were replaced. */

export type SqlParameter = string | number | ArrayBuffer | null;

export type Row = Record<string, SqlStorageValue>;

export class NativeStorage {
  readonly exec: (text: string, ...parameters: unknown[]) => SqlStorageCursor<Row>;
  readonly atomically: <T>(body: () => T) => T;
  readonly kv: Pick<SyncKvStorage, "get" | "put" | "delete">;
  /** A failure of either breaks the output gate like any failed write, so there is nothing to await. */
  readonly setAlarm: (atMs: number) => unknown;
  readonly deleteAlarm: () => unknown;

  constructor(storage: DurableObjectStorage) {
    const { sql, kv } = storage;
    this.exec = sql.exec.bind(sql);
    this.atomically = storage.transactionSync.bind(storage);
    this.kv = { get: kv.get.bind(kv), put: kv.put.bind(kv), delete: kv.delete.bind(kv) };
    this.setAlarm = storage.setAlarm.bind(storage);
    this.deleteAlarm = storage.deleteAlarm.bind(storage);
  }

  query<T = Row>(text: string, ...parameters: unknown[]): T[] {
    return this.exec(text, ...parameters).toArray() as T[];
  }

  /** The first column of the first row. */
  value(text: string, ...parameters: unknown[]): SqlStorageValue | undefined {
    return [...this.exec(text, ...parameters).raw()][0]?.[0];
  }

  /** It counts key-value and alarm writes too, and those that were rolled back. */
  totalChanges(): number {
    return Number(this.value("SELECT total_changes()"));
  }

  /** Makes `changes()` give this count, which a rollback leaves alone. Without a rowid, `last_insert_rowid()` stays too. */
  setChanges(count: number): void {
    const numbers = "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < ?)";
    this.rolledBack(() => {
      this.query("CREATE TABLE _tidemark_changes (n PRIMARY KEY) WITHOUT ROWID");
      this.query(`${numbers} INSERT INTO _tidemark_changes SELECT n FROM numbers`, count);
    });
  }

  /** Gives the result of `body`, and undoes what it wrote. The platform has no way to roll back but a throw. */
  rolledBack<T>(body: () => T): T {
    const done: { result?: T } = {};
    try {
      return this.atomically(() => {
        done.result = body();
        throw done;
      });
    } catch (error) {
      if (error !== done) throw error;
      return done.result as T;
    }
  }
}
