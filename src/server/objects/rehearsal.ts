import { DrainedCursor } from "./drained-cursor.ts";
import type { Interceptor, NativeMethod, Operation } from "./interception.ts";
import type { NativeStorage, Row } from "./native-storage.ts";
import { VOTE_KEY } from "./stored-state.ts";

/** Each write is made again before each later use of storage. Those past this many are left out. */
const MOST_WRITES = 500;

const SCHEMA = "SELECT group_concat(sql) FROM sqlite_master";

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
  /** It may have put what it read in a field, which a commit would leave stale. */
  hasRead = false;
  readonly #storage: NativeStorage;
  readonly #intercepted: DurableObjectStorage;
  readonly #writes: (() => unknown)[] = [];

  constructor(storage: NativeStorage, intercepted: DurableObjectStorage) {
    this.#storage = storage;
    this.#intercepted = intercepted;
  }

  intercept(operation: Operation, args: unknown[], native: NativeMethod): unknown {
    switch (operation) {
      case "sql.exec":
        this.hasWritten ||= /\bPRAGMA\b/i.test(String(args[0]));
        return this.#rehearse(() => new DrainedCursor(native(...args) as SqlStorageCursor<Row>));
      case "kv.list":
        return this.#rehearse(() => [...(native(...args) as Iterable<unknown>)].values());
      case "storage.transactionSync":
        return this.#nested(args[0] as () => unknown);
      case "storage.transaction":
        return this.#transaction(args[0] as (storage: object) => unknown);
      case "storage.deleteAll":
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
    return storage.rolledBack(() => {
      storage.kv.delete(VOTE_KEY);
      for (const write of this.#writes) write();
      const state = (): string => `${storage.totalChanges()} ${storage.value(SCHEMA)}`;
      const before = state();
      const result = use();
      this.hasRead ||= !(result instanceof DrainedCursor) || result.columnNames.length > 0;
      if (state() === before) return result;
      this.hasWritten = true;
      if (this.#writes.length < MOST_WRITES) this.#writes.push(use);
      return result;
    });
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
