/** What Tidemark keeps in a user's own object, from its first transaction on. All of it is stored data. */
import type { Timestamp } from "../../api/time.ts";
import type { ObjectVote } from "../../engine/objects/store.ts";
import type { NativeStorage } from "./native-storage.ts";
import type { Write } from "./write-set.ts";

/** A key, so that the platform serializes the values in it. It exists only while the owner can read nothing. */
export const VOTE_KEY = "_tidemark/vote";

export interface StoredVote {
  readonly format: 1;
  readonly vote: ObjectVote<Write>;
  /** The pragmas that its statements ran under, if the owner had set any. */
  readonly pragmas: readonly string[] | null;
}

/** It has no rowid, or a write to it would change the owner's `last_insert_rowid()`. */
const TABLE = "CREATE TABLE IF NOT EXISTS _tidemark (name TEXT PRIMARY KEY, value) WITHOUT ROWID";

export function readVote(storage: NativeStorage): StoredVote | undefined {
  const stored = storage.kv.get<StoredVote>(VOTE_KEY);
  if (stored === undefined || stored.format === 1) return stored;
  throw new Error(
    `the object holds a vote of format ${stored.format}, which only a later release of Tidemark can read`,
  );
}

export function readFloor(storage: NativeStorage): Timestamp {
  if (storage.value("SELECT 1 FROM sqlite_master WHERE name = '_tidemark'") === undefined) return 0;
  return Number(storage.value("SELECT value FROM _tidemark WHERE name = 'floor'") ?? 0);
}

export function writeMark(storage: NativeStorage, name: "floor" | "fence", value: Timestamp | string): void {
  storage.query(TABLE);
  storage.query("INSERT OR REPLACE INTO _tidemark VALUES (?, ?)", name, value);
}

/** The pragmas that change what a statement does, with their defaults. They last only as long as an instance. */
const PRAGMAS = {
  foreign_keys: 1,
  recursive_triggers: 0,
  ignore_check_constraints: 0,
  reverse_unordered_selects: 0,
  case_sensitive_like: 0,
};

const PRAGMA = new RegExp(String.raw`\bPRAGMA\b.*\b(?:${Object.keys(PRAGMAS).join("|")})\b`, "is");

/** It errs towards yes, which costs no more than a restart. */
export function maySetPragma(text: string): boolean {
  return PRAGMA.test(text);
}

export const DEFAULT_PRAGMAS: readonly string[] = Object.entries(PRAGMAS).map(
  ([name, value]) => `PRAGMA ${name} = ${value}`,
);

/** The statements that would put the pragmas as they are now. */
export function readPragmas(storage: NativeStorage): string[] {
  return Object.keys(PRAGMAS).map((name) => {
    const value = storage.value(name === "case_sensitive_like" ? "SELECT 'a' NOT LIKE 'A'" : `PRAGMA ${name}`);
    return `PRAGMA ${name} = ${Number(value)}`;
  });
}

/** SQLite ignores `foreign_keys` in a turn that has written. The commit then has to fail, and be applied when it is resent. */
export function restorePragmas(storage: NativeStorage, pragmas: readonly string[]): void {
  if (pragmas.length === 0) return;
  for (const pragma of pragmas) storage.query(pragma);
  const now = readPragmas(storage);
  const ignored = pragmas.find((pragma) => !now.includes(pragma));
  if (ignored !== undefined) throw new Error(`${ignored} cannot take effect yet`);
}
