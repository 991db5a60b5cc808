import type { Migrations } from "../../host/migrations.ts";
import { packTable } from "../../host/pack-log.ts";
import { SLATE_TABLES } from "../../host/slate.ts";

/**
 * Keys are BLOBs of UTF-8, so that SQLite orders them bytewise and a NUL is an ordinary character.
 * Tables are WITHOUT ROWID where they can be, since each index entry is billed as a row written.
 */
export const SHARD_MIGRATIONS: Migrations = [
  [
    ...SLATE_TABLES,
    // A null format marks a delete.
    `CREATE TABLE versions (
       key BLOB NOT NULL,
       version INTEGER NOT NULL,
       expires_at INTEGER,
       format TEXT,
       metadata TEXT,
       data BLOB,
       PRIMARY KEY (key, version)
     ) WITHOUT ROWID`,
    "CREATE TABLE expiries (at INTEGER NOT NULL, key BLOB NOT NULL, PRIMARY KEY (at, key)) WITHOUT ROWID",
    ...packTable("writes"),
    ...packTable("receipts"),
    ...packTable("finished"),
  ],
];
