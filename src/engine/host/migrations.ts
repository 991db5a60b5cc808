import type { Sql } from "./host.ts";

/** The statements that take a schema from each version to the next. A released step never changes. */
export type Migrations = readonly (readonly string[])[];

/** Brings an object's tables up to date, whole or not at all. It writes nothing if they already are. */
export function migrate(sql: Sql, migrations: Migrations): void {
  const version = storedVersion(sql);
  if (version === migrations.length) return;
  if (version > migrations.length) {
    throw new Error(
      `the stored schema is version ${version}, but this release knows only up to ${migrations.length}; deploy a newer one`,
    );
  }
  sql.transaction(() => {
    // Durable Objects do not allow `PRAGMA user_version`.
    sql.query("CREATE TABLE IF NOT EXISTS schema_version (id INTEGER PRIMARY KEY, version INTEGER NOT NULL)");
    for (const statement of migrations.slice(version).flat()) sql.query(statement);
    sql.query("INSERT OR REPLACE INTO schema_version VALUES (1, ?)", migrations.length);
  });
}

function storedVersion(sql: Sql): number {
  if (sql.query("SELECT 1 FROM sqlite_master WHERE name = 'schema_version'").length === 0) return 0;
  return sql.query<{ version: number }>("SELECT version FROM schema_version")[0]?.version ?? 0;
}
