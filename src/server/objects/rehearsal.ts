import { attempt } from "./attempt.ts";
import { DrainedCursor } from "./drained-cursor.ts";
import type { Interceptor, NativeMethod, Operation } from "./interception.ts";
import type { NativeStorage, Row } from "./native-storage.ts";
import { ReadSet } from "./read-set.ts";
import { quoteName } from "./sql-text.ts";
import { maySetPragma, VOTE_KEY } from "./stored-state.ts";

/**
 * Each write is made again before each later use of storage, so a long rehearsal is given up. That of the constructor
 * itself cannot be, since the object would fail to start. Nor can it leave writes out: a loop may be waiting to see them.
 */
const MOST_WRITES = 100;

const SCHEMA = "SELECT group_concat(sql) FROM sqlite_master";

const OWNERS_TABLES = `SELECT type, name FROM sqlite_master
  WHERE type IN ('table', 'view') AND name NOT GLOB '_cf_*' AND name NOT GLOB 'sqlite_*' ORDER BY rootpage`;

/**
 * The storage of a constructor that starts while the object holds a vote, as after a deploy.
 *
 * Its migration may not be made, or the vote would no longer apply. Nor may it fail, or the object could never start, and
 * so never hear the decision. So each use of storage is made after the earlier writes, and rolled back with them. Once
 * the vote is gone, the instance ends, and the next one migrates for real.
 */
export class Rehearsal implements Interceptor {
  /** The constructor believes that it has changed something. */
  hasWritten = false;
  readonly reads: ReadSet;
  readonly #storage: NativeStorage;
  readonly #intercepted: DurableObjectStorage;
  readonly #list: SyncKvStorage["list"];
  readonly #writes: (() => unknown)[] = [];
  #isInConstructor = true;

  /** It has to exist before the storage's methods are replaced. */
  constructor(storage: NativeStorage, intercepted: DurableObjectStorage) {
    this.#storage = storage;
    this.#intercepted = intercepted;
    this.#list = intercepted.kv.list.bind(intercepted.kv);
    this.reads = new ReadSet(storage);
    queueMicrotask(() => {
      this.#isInConstructor = false;
    });
  }

  intercept(operation: Operation, args: unknown[], native: NativeMethod): unknown {
    if (!this.#isInConstructor && this.#writes.length >= MOST_WRITES)
      throw new Error("the object will run this again, once the transaction that is committing there has ended");
    const result = this.#perform(operation, args, native);
    const hasResult =
      result instanceof DrainedCursor ? result.columnNames.length > 0 : !operation.startsWith("storage.transaction");
    if (hasResult && !this.hasWritten) this.reads.add(operation, args, native);
    return result;
  }

  #perform(operation: Operation, args: unknown[], native: NativeMethod): unknown {
    switch (operation) {
      case "sql.exec":
        this.hasWritten ||= maySetPragma(String(args[0]));
        return this.#rehearse(() => new DrainedCursor(native(...args) as SqlStorageCursor<Row>));
      case "kv.list":
        return this.#rehearse(() => [...(native(...args) as Iterable<unknown>)].values());
      case "storage.transactionSync":
        return this.#nested(args[0] as () => unknown);
      case "storage.transaction":
        return this.#transaction(args[0] as (storage: object) => unknown);
      case "storage.deleteAll":
        this.hasWritten = true;
        this.#writes.splice(0, this.#writes.length, () => this.#dropAll());
        return Promise.resolve();
      case "storage.setAlarm":
      case "storage.deleteAlarm":
      case "storage.onNextSessionRestoreBookmark":
        this.hasWritten = true;
        return Promise.resolve();
      default:
        return this.#rehearse(() => native(...args));
    }
  }

  #rehearse(use: () => unknown): unknown {
    const storage = this.#storage;
    const afterWrites = (): unknown => {
      storage.kv.delete(VOTE_KEY);
      for (const write of this.#writes) write();
      const state = (): string => `${storage.totalChanges()} ${storage.value(SCHEMA)}`;
      const before = state();
      try {
        return use();
      } finally {
        // Statements that fail halfway keep what they have done, and the constructor may catch the error.
        if (state() !== before) {
          this.hasWritten = true;
          this.#writes.push(() => attempt(use));
        }
      }
    };
    // Inside a savepoint SQLite ignores `foreign_keys = OFF`, and a migration that relies on it must not fail here.
    storage.query("PRAGMA defer_foreign_keys = ON");
    try {
      return storage.rolledBack(afterWrites);
    } finally {
      storage.query("PRAGMA defer_foreign_keys = OFF");
    }
  }

  /** The platform's own `deleteAll` cannot be rolled back. A virtual table has to go before those that it keeps its data in. */
  #dropAll(): void {
    const storage = this.#storage;
    for (const { type, name } of storage.query<{ type: string; name: string }>(OWNERS_TABLES))
      storage.query(`DROP ${type} IF EXISTS ${quoteName(name)}`);
    for (const [key] of [...this.#list()]) storage.kv.delete(key);
  }

  #nested(body: () => unknown): unknown {
    const { length } = this.#writes;
    try {
      return body();
    } catch (error) {
      this.#writes.length = length;
      throw error;
    }
  }

  /** The callback is given the storage's own methods, which all come back here. */
  async #transaction(body: (storage: object) => unknown): Promise<unknown> {
    const { length } = this.#writes;
    const rollback = (): void => void this.#writes.splice(length);
    const { get, list, put, delete: remove, getAlarm, setAlarm, deleteAlarm } = this.#intercepted;
    try {
      return await body({ get, list, put, delete: remove, getAlarm, setAlarm, deleteAlarm, rollback });
    } catch (error) {
      rollback();
      throw error;
    }
  }
}
