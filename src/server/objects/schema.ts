import { quote } from "../../api/errors.ts";
import type { NativeStorage } from "./native-storage.ts";
import { Refused } from "./refused.ts";
import { fold, quoteName, tokenize } from "./sql-text.ts";
import { parseTrigger, type Relations, type Trigger, UNREPEATABLE_FUNCTIONS } from "./triggers.ts";

export interface Table {
  readonly name: string;
  /** Those that can be written, and first the rowid, if the table has one that is not among them. */
  readonly columns: readonly string[];
  /** The columns that find a row. */
  readonly key: readonly string[];
  readonly hasRowid: boolean;
}

type Entry = { type: string; name: string; tbl_name: string; rootpage: number | null; sql: string | null };

/** What the owner's schema holds. It is good until the owner next changes that. */
export class Schema implements Relations {
  /** Oldest first. */
  readonly triggers: readonly Trigger[];
  readonly #storage: NativeStorage;
  readonly #entries: readonly Entry[];
  readonly #tables = new Map<string, Table>();

  constructor(storage: NativeStorage) {
    this.#storage = storage;
    this.#entries = storage.query<Entry>(
      "SELECT type, name, tbl_name, rootpage, sql FROM sqlite_master ORDER BY rowid",
    );
    this.triggers = this.#entries.flatMap(({ type, name, tbl_name, sql }) =>
      type === "trigger" ? [parseTrigger(name, tbl_name, sql ?? "")] : [],
    );
  }

  isVirtual(name: string): boolean {
    return this.#entries.some((entry) => entry.type === "table" && !entry.rootpage && fold(entry.name) === name);
  }

  isView(name: string): boolean {
    return this.#entries.some((entry) => entry.type === "view" && fold(entry.name) === name);
  }

  /** The table that has its rows, or one of its indexes, at this page. Undefined if it is not the owner's. */
  tableAt(rootPage: number): string | undefined {
    const name = this.#entries.find(({ rootpage }) => rootpage === rootPage)?.tbl_name;
    return name === "_tidemark" || name === "_tidemark_rows" ? undefined : name;
  }

  /** A date function does not count, as SQLite keeps 'now' out of a CHECK. */
  hasVolatileCheck(name: string): boolean {
    const tokens = tokenize(this.#entries.find((entry) => entry.type === "table" && entry.name === name)?.sql ?? "");
    let depth = 0;
    return tokens.some(({ name, word }, index) => {
      if (word === "(" && (depth > 0 || tokens[index - 1]?.word === "check")) depth++;
      if (word === ")" && depth > 0) depth--;
      return depth > 0 && UNREPEATABLE_FUNCTIONS.includes(name) && tokens[index + 1]?.word === "(";
    });
  }

  refersToItself(name: string): boolean {
    const keys = this.#storage.query<{ table: string }>(`PRAGMA foreign_key_list(${quoteName(name)})`);
    return keys.some(({ table }) => fold(table) === fold(name));
  }

  get hasSequences(): boolean {
    return this.#entries.some(({ name }) => name === "sqlite_sequence");
  }

  get deferringTables(): string[] {
    return this.#entries
      .filter(({ type, sql }) => type === "table" && /\bDEFERRED\b/i.test(sql ?? ""))
      .map(({ name }) => name);
  }

  /** Throws for a table whose columns hide its rowid under all three of its names. */
  table(name: string): Table {
    const table = this.#tables.get(name) ?? this.#describe(name);
    this.#tables.set(name, table);
    return table;
  }

  #describe(name: string): Table {
    const all = this.#storage.query<{ name: string; pk: number; hidden: number }>(
      `PRAGMA table_xinfo(${quoteName(name)})`,
    );
    const [listed] = this.#storage.query<{ wr: number }>(`PRAGMA table_list(${quoteName(name)})`);
    const columns = all.filter(({ hidden }) => hidden === 0).map((column) => column.name);
    const key = all.filter(({ pk }) => pk > 0).map((column) => column.name);
    if (listed?.wr) return { name, columns, key, hasRowid: false };
    // A primary key that needs no index is the rowid.
    const indexes = this.#storage.query<{ origin: string }>(`PRAGMA index_list(${quoteName(name)})`);
    if (key.length === 1 && indexes.every(({ origin }) => origin !== "pk"))
      return { name, columns, key, hasRowid: true };
    const rowid = ["_rowid_", "rowid", "oid"].find((alias) => all.every((column) => fold(column.name) !== alias));
    if (rowid === undefined) throw new Refused(`it writes to ${quote(name)}, whose columns hide its rowid`);
    return { name, columns: [rowid, ...columns], key: [rowid], hasRowid: true };
  }
}
