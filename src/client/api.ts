/** What both entry points export, whichever way a database is reached. */
export { type ErrorCode, TidemarkError } from "../model/errors.ts";
export type { Timestamp } from "../model/time.ts";
export type {
  Balancing,
  Bounds,
  Check,
  CommitResult,
  DatabaseInfo,
  DatabaseOptions,
  HotKey,
  Jurisdiction,
  Protocol,
  Range,
  Region,
  Status,
  UnfinishedTransaction,
} from "../model/wire.ts";
export type { Database } from "./database.ts";
export type { Snapshot } from "./reader.ts";
export type { Transaction } from "./transaction.ts";
export type * from "./types.ts";
