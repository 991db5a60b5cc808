import { assert } from "../../api/assert.ts";
import { fromBase64, toBase64 } from "../../api/bytes.ts";
import type { Sql, SqlBlob, SqlValue } from "../host/host.ts";
import { type Migrations, migrate } from "../host/migrations.ts";
import type { RowChange, RowKey } from "../messages/group.ts";

type Cell = string | number | null;
type Stored = Record<string, Cell | SqlBlob>;

interface Column {
  readonly name: string;
  readonly type: string;
  readonly pk: number;
}

interface Shape {
  readonly columns: readonly Column[];
  readonly keys: readonly Column[];
  readonly isRow: string;
}

/** Stands for every row of every table, as after an erasure. */
export const EVERY_ROW: RowKey = "*";

const WRITE = /^(?:INSERT(?: OR \w+)? INTO|UPDATE|DELETE FROM) (\w+)/;

/** An actor's tables as a set of rows with keys. It knows nothing of what they mean. */
export class Tables {
  readonly #sql: Sql;
  readonly #migrations: Migrations;
  readonly #shapes = new Map<string, Shape>();
  #exist: boolean | undefined;

  constructor(sql: Sql, migrations: Migrations) {
    this.#sql = sql;
    this.#migrations = migrations;
  }

  get exist(): boolean {
    this.#exist ||= this.#names().length > 0;
    return this.#exist;
  }

  /** The version that rows are exchanged in. Each member migrates its own copy, so a migration has to treat each row by itself. */
  get schema(): number {
    return this.#migrations.length;
  }

  create(): void {
    migrate(this.#sql, this.#migrations);
  }

  drop(): void {
    for (const name of [...this.#names(), "schema_version"]) this.#sql.query(`DROP TABLE IF EXISTS ${name}`);
    this.#exist = undefined;
  }

  /** Runs a statement, and adds the keys of the rows that it changes to `changed`. */
  record<Row>(statement: string, parameters: SqlValue[], changed: Set<RowKey>): Row[] {
    const table = WRITE.exec(statement)?.[1];
    if (table === undefined) return this.#sql.query<Row>(statement, ...parameters);
    const { keys } = this.#shape(table);
    const returning = keys.map(({ name }) => `${name} AS _${name}`).join();
    const rows = this.#sql.query<Stored>(
      `${statement}${statement.includes("RETURNING") ? "," : " RETURNING"} ${returning}`,
      ...parameters,
    );
    for (const row of rows) changed.add(JSON.stringify([table, ...keys.map(({ name }) => cellOf(row[`_${name}`]))]));
    return rows as Row[];
  }

  read(key: RowKey): RowChange {
    const { table, shape, values } = this.#parse(key);
    const [row] = this.#sql.query<Stored>(`SELECT * FROM ${table} WHERE ${shape.isRow}`, ...values);
    return [key, row ? shape.columns.map(({ name }) => cellOf(row[name])) : null];
  }

  write([key, cells]: RowChange): void {
    const { table, shape, values } = this.#parse(key);
    if (cells === null) this.#sql.query(`DELETE FROM ${table} WHERE ${shape.isRow}`, ...values);
    else
      this.#sql.query(
        `INSERT OR REPLACE INTO ${table} VALUES (${cells.map(() => "?")})`,
        ...valuesOf(shape.columns, cells),
      );
  }

  /** The next few keys of a walk through every table, or none at its end. */
  keysAfter(last: RowKey | undefined, limit: number): RowKey[] {
    const from = last === undefined ? undefined : this.#parse(last);
    for (const table of this.#names().filter((name) => name >= (from?.table ?? ""))) {
      const { keys } = this.#shape(table);
      const names = keys.map(({ name }) => name).join();
      const values = table === from?.table ? from.values : [];
      const beyond = values.length === 0 ? "" : `WHERE (${names}) > (${values.map(() => "+?")})`;
      const rows = this.#sql.query<Stored>(
        `SELECT ${names} FROM ${table} ${beyond} ORDER BY ${names} LIMIT +?`,
        ...values,
        limit,
      );
      if (rows.length > 0)
        return rows.map((row) => JSON.stringify([table, ...keys.map(({ name }) => cellOf(row[name]))]));
    }
    return [];
  }

  /** The platform's own tables start with an underscore. */
  #names(): string[] {
    const rows = this.#sql.query<{ name: string }>("SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name");
    return rows.map(({ name }) => name).filter((name) => !/^(_|sqlite_|group_|schema_version$)/.test(name));
  }

  #shape(table: string): Shape {
    let shape = this.#shapes.get(table);
    if (shape === undefined) {
      const columns = this.#sql.query<Column>(`PRAGMA table_info(${table})`);
      const keys = columns.filter(({ pk }) => pk > 0).sort((a, b) => a.pk - b.pk);
      assert(keys.length > 0, "every table has a primary key");
      shape = { columns, keys, isRow: keys.map(({ name }) => `${name} = +?`).join(" AND ") };
      this.#shapes.set(table, shape);
    }
    return shape;
  }

  #parse(key: RowKey): { table: string; shape: Shape; values: SqlValue[] } {
    const [table, ...cells]: [string, ...Cell[]] = JSON.parse(key);
    const shape = this.#shape(table);
    return { table, shape, values: valuesOf(shape.keys, cells) };
  }
}

function cellOf(value: Cell | SqlBlob | undefined): Cell {
  return typeof value === "object" && value !== null ? toBase64(new Uint8Array(value)) : (value ?? null);
}

function valuesOf(columns: readonly Column[], cells: readonly Cell[]): SqlValue[] {
  return cells.map((cell, index) =>
    columns[index]?.type === "BLOB" && typeof cell === "string" ? fromBase64(cell) : cell,
  );
}
