/// <reference lib="esnext.disposable" />
import type { Row } from "./native-storage.ts";

/** Stands in for a cursor that was read to its end at once. The platform's own is lazy, and one that is left open breaks a rollback. */
export class DrainedCursor implements SqlStorageCursor<Row> {
  /** A symbol cannot be cloned, so a method that returns the cursor is refused with these words, and does not give an empty one. */
  readonly kind: symbol = Symbol("a SQL cursor, so return its toArray()");
  readonly columnNames: string[];
  readonly rowsRead: number;
  /** Less the rows that Tidemark's triggers wrote. */
  rowsWritten: number;
  readonly #rows: Iterator<SqlStorageValue[]> & Iterable<SqlStorageValue[]>;

  constructor(cursor: SqlStorageCursor<Row>) {
    this.#rows = [...cursor.raw()].values();
    this.columnNames = cursor.columnNames;
    this.rowsRead = cursor.rowsRead;
    this.rowsWritten = cursor.rowsWritten;
  }

  next(): IteratorResult<Row, undefined> {
    const { done, value: row } = this.#rows.next();
    if (done) return { done, value: undefined };
    return {
      done: false,
      value: Object.fromEntries(this.columnNames.map((name, index) => [name, row[index] ?? null])),
    };
  }

  toArray(): Row[] {
    return [...this];
  }

  one(): Row {
    const [row, second] = this.toArray();
    if (row !== undefined && second === undefined) return row;
    throw new Error(`Expected exactly one result from SQL query, but got ${row ? "multiple results" : "no results"}.`);
  }

  raw<Values extends SqlStorageValue[]>(): IterableIterator<Values> {
    return this.#rows as IterableIterator<Values>;
  }

  close(): void {
    this.toArray();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  *[Symbol.iterator](): IterableIterator<Row> {
    for (let step = this.next(); !step.done; step = this.next()) yield step.value;
  }
}
