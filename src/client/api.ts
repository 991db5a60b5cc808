/** What both entry points export, whichever way a database is reached. */
export { type ErrorCode, TidemarkError } from "../model/errors.ts";
export type { Timestamp } from "../model/time.ts";
export type {
  Balancing,
  Bounds,
  Check,
  CommitResult,
  Consistency,
  DatabaseInfo,
  DatabaseOptions,
  HotKey,
  Jurisdiction,
  Propagation,
  Protocol,
  Range,
  Region,
  Source,
  Status,
  UnfinishedTransaction,
} from "../model/wire.ts";
export type { Database, Session } from "./database.ts";
export type { Snapshot } from "./reader.ts";
export type { HeldLock } from "./run-locked.ts";
export type { Transaction } from "./transaction.ts";
export type * from "./types.ts";
