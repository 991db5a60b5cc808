import type { NativeMethod, Operation } from "./interception.ts";
import type { NativeStorage, Row } from "./native-storage.ts";
import type { Write } from "./write-set.ts";

/** What a constructor has read during a vote. It may have put that in a field, which the commit would leave stale. */
export class ReadSet {
  readonly #storage: NativeStorage;
  readonly #queries: { readonly run: () => string; readonly rows: string }[] = [];
  readonly #keys = new Set<string>();
  #hasListed = false;
  #hasReadAlarm = false;

  constructor(storage: NativeStorage) {
    this.#storage = storage;
  }

  /** For a use of storage that has given a result, and changed nothing. */
  add(operation: Operation, args: unknown[], native: NativeMethod): void {
    if (operation === "sql.exec") {
      const run = (): string => this.#storage.rolledBack(() => textOf(native(...args) as SqlStorageCursor<Row>));
      this.#queries.push({ run, rows: run() });
    } else if (operation === "kv.list" || operation === "storage.list") this.#hasListed = true;
    else if (operation === "storage.getAlarm") this.#hasReadAlarm = true;
    else for (const key of [args[0]].flat()) this.#keys.add(String(key));
  }

  /** Ask once the writes have been applied. */
  isChangedBy(writes: readonly Write[]): boolean {
    const isRead = (write: Write): boolean =>
      write.kind === "alarm"
        ? this.#hasReadAlarm
        : write.kind !== "sql" && (this.#hasListed || this.#keys.has(write.key));
    if (writes.some(isRead)) return true;
    try {
      return writes.some(({ kind }) => kind === "sql") && this.#queries.some(({ run, rows }) => run() !== rows);
    } catch {
      return true;
    }
  }
}

/** JSON alone would make all blobs alike, and the two infinities too. */
function textOf(cursor: SqlStorageCursor<Row>): string {
  return JSON.stringify([...cursor.raw()], (_, value: unknown) => {
    if (value instanceof ArrayBuffer) return { blob: new Uint8Array(value).join() };
    return typeof value === "number" && !Number.isFinite(value) ? { number: String(value) } : value;
  });
}
