import { invalid } from "./errors.ts";
import type { Timestamp } from "./time.ts";

/**
 * What a client has written and seen. It needs no signature: a forged one can make only its own bearer wait,
 * or read stale data.
 */
export interface Session {
  readonly database: string;
  /** Its Lamport timestamp: the latest version of all. */
  readonly latest: Timestamp;
  /** Its vector clock: the latest version at each shard, under the shard's `tenureOf`. */
  readonly positions: ReadonlyMap<string, Timestamp>;
  /** The position at every other shard. Entries are folded into it, which is always safe, to keep a token short. */
  readonly base: Timestamp;
}

const MOST_POSITIONS = 16;
const SHAPE =
  /^1\.([a-z0-9_-]{1,63})\.([0-9a-z]{1,11})\.([0-9a-z]{1,11})((?:\.s\d{1,12}-\d{1,12}~[0-9a-z]{1,11}){0,16})$/;

export function newSession(database: string): Session {
  return { database, latest: 0, positions: new Map(), base: 0 };
}

/** The element-wise maximum. */
export function advance(
  session: Session,
  positions: Iterable<readonly [string, Timestamp]>,
  base: Timestamp = 0,
): Session {
  const all = new Map(session.positions);
  for (const [shard, at] of positions) all.set(shard, Math.max(at, all.get(shard) ?? 0));
  const newest = [...all].sort((a, b) => b[1] - a[1]);
  const least = Math.max(session.base, base, newest[MOST_POSITIONS]?.[1] ?? 0);
  const latest = Math.max(session.latest, least, newest[0]?.[1] ?? 0);
  return { database: session.database, latest, positions: new Map(newest.filter(([, at]) => at > least)), base: least };
}

export function mergeSessions(a: Session, b: Session): Session {
  if (a.database !== b.database)
    throw invalid(`session: one is for the database "${a.database}", and one for "${b.database}"`);
  return advance(a, b.positions, b.base);
}

/** It has only characters that a cookie or a URL may hold. */
export function encodeSession({ database, latest, positions, base }: Session): string {
  const entries = Array.from(positions, ([shard, at]) => `.${shard}~${(latest - at).toString(36)}`);
  return `1.${database}.${latest.toString(36)}.${base.toString(36)}${entries.join("")}`;
}

export function decodeSession(token: unknown): Session {
  const [, database, latestText = "", baseText = "", rest = ""] =
    (typeof token === "string" && SHAPE.exec(token)) || [];
  const [latest, base] = [Number.parseInt(latestText, 36), Number.parseInt(baseText, 36)];
  const entries = rest
    .split(".")
    .slice(1)
    .map((entry) => entry.split("~"));
  const positions = new Map(entries.map(([shard = "", behind = ""]) => [shard, latest - Number.parseInt(behind, 36)]));
  if (database === undefined || !Number.isSafeInteger(latest) || Math.max(base, ...positions.values()) !== latest) {
    throw invalid("session: not a token that Tidemark gave out");
  }
  return { database, latest, positions, base };
}
