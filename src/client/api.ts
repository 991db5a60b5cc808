/** What both entry points export, whichever way a database is reached. */
export { type ErrorCode, TidemarkError } from "../api/errors.ts";
export type { GroupStatus, HotKey, ShardStatus, Status, UnfinishedTransaction } from "../api/status.ts";
export type { Timestamp } from "../api/time.ts";
export type {
  Access,
  Balancing,
  Bounds,
  Check,
  CommitResult,
  Consistency,
  DatabaseInfo,
  DatabaseOptions,
  Jurisdiction,
  Propagation,
  Protocol,
  Range,
  Region,
  Replication,
  ScopedToken,
  Source,
  TokenOptions,
  TraceStep,
} from "../api/wire.ts";
export type { Database, Session } from "./database.ts";
export type { Snapshot } from "./reader.ts";
export type { HeldLock } from "./run-locked.ts";
export type { Transaction } from "./transaction.ts";
export type * from "./types.ts";
