import { fromUtf8, toUtf8 } from "../model/bytes.ts";
import type { Layout } from "../model/messages.ts";
import type { Sql, SqlBlob } from "../runtime/host.ts";
import { type Migrations, migrate } from "../runtime/migrations.ts";

export const DIRECTORY_MIGRATIONS: Migrations = [
  [
    "CREATE TABLE state (id INTEGER PRIMARY KEY, body TEXT NOT NULL)",
    "CREATE TABLE shards (start BLOB PRIMARY KEY, id TEXT NOT NULL) WITHOUT ROWID",
  ],
];

export interface CatalogEntry {
  readonly layout: Layout;
  /** A digest of the splits that the database was made with. */
  readonly splits: string;
  /** The latest epoch that every shard has been told of, or 0 while the database is being made. */
  readonly assignedEpoch: number;
}

/** What a directory stores about its database. */
export class Catalog {
  readonly #sql: Sql;
  #entry: CatalogEntry | undefined;

  constructor(sql: Sql) {
    migrate(sql, DIRECTORY_MIGRATIONS);
    this.#sql = sql;
    const [state] = sql.query<{ body: string }>("SELECT body FROM state");
    if (state === undefined) return;
    const starts = sql
      .query<{ start: SqlBlob; id: string }>("SELECT start, id FROM shards ORDER BY start")
      .map(({ start, id }) => ({ id, start: fromUtf8(start) }));
    const shards = starts.map(({ id, start }, index) => ({
      id,
      span: { start, end: starts[index + 1]?.start ?? null },
    }));
    const entry: CatalogEntry = JSON.parse(state.body);
    this.#entry = { ...entry, layout: { ...entry.layout, shards } };
  }

  get entry(): CatalogEntry | undefined {
    return this.#entry;
  }

  save(entry: CatalogEntry): void {
    const { shards, ...settings } = entry.layout;
    this.#sql.transaction(() => {
      this.#sql.query("INSERT OR REPLACE INTO state VALUES (1, ?)", JSON.stringify({ ...entry, layout: settings }));
      if (shards === this.#entry?.layout.shards) return;
      this.#sql.query("DELETE FROM shards");
      for (const { id, span } of shards) this.#sql.query("INSERT INTO shards VALUES (?, ?)", toUtf8(span.start), id);
    });
    this.#entry = entry;
  }
}
