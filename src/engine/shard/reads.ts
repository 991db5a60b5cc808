import { type Span, spanBeyond, spanThrough } from "../../api/keys.ts";
import { type Item, tooOld } from "../../api/requests.ts";
import type { Timestamp } from "../../api/time.ts";
import { entryBytes, type StoredEntry } from "../../api/values.ts";
import { locksFor } from "../commit/locks.ts";
import type { Lock } from "../messages/commit.ts";
import { setback } from "../messages/common.ts";
import type { Answer } from "../messages/protocol.ts";
import type { Found, GetMessage, RecheckMessage, ScanMessage, Scanned } from "../messages/read.ts";
import { evaluate } from "./evaluate.ts";
import { latestStart } from "./storage/history-starts.ts";
import type { Journal } from "./storage/journal.ts";
import { changedAt, type Head, isLive, type VersionReader } from "./storage/version-reader.ts";
import type { Vote } from "./storage/votes.ts";

export type ReadMessage = GetMessage | ScanMessage | RecheckMessage;

/**
 * Serves a snapshot read, or returns the vote whose decision it has to wait for.
 *
 * This is Spanner's safe time, kept for each key and only on demand. Raising the floor puts every later
 * prepare above the snapshot, so only votes that are already cast, on the very keys read, can still change it.
 */
export function read(journal: Journal, message: ReadMessage, scanKeys: number): Answer<ReadMessage> | Vote {
  const { stamp, at } = message;
  if (!itemsOf(message).every((item) => journal.owns(item)))
    return setback("wrong_shard", "the shard does not own these keys");
  const oldest = journal.oldestSnapshot(stamp);
  if (at < oldest) return { kind: "rejected", refusal: tooOld(at, oldest) };

  journal.apply([], { to: at, stamp });
  // A key that is absent may have been deleted as late as this, which a session must not go back behind.
  const forgotten = latestStart(journal.history);
  const blocker = (locks: Lock[]): Vote | undefined =>
    journal.votes.blocker(locks, at, (vote) => vote.answer.preparedAt <= at);

  if (message.kind === "get") {
    return blocker(message.keys.map((key) => ({ key, exclusive: false }))) ?? get(journal.versions, message, forgotten);
  }
  if (message.kind === "recheck") {
    const work = { checks: message.checks, writes: [] };
    const vote = blocker(locksFor(work, null));
    if (vote !== undefined) return vote;
    const effect = evaluate(journal, work, stamp, at);
    return "code" in effect ? { kind: "rejected", refusal: effect } : { kind: "done" };
  }
  const { answer, seen } = scan(journal.versions, message, scanKeys, forgotten);
  return blocker([{ span: seen, exclusive: false }]) ?? answer;
}

function itemsOf(message: ReadMessage): readonly Item[] {
  if (message.kind === "get") return message.keys.map((key) => ({ key }));
  return message.kind === "scan" ? [message] : message.checks;
}

export function get(versions: VersionReader, { keys, at, maxBytes }: GetMessage, forgotten: Timestamp): Found {
  const entries: (StoredEntry | null)[] = [];
  let bytes = 0;
  let revealed = forgotten;
  for (const key of keys) {
    const head = versions.head(key, at);
    const entry = entryOf(versions, head, at);
    const nextBytes = entryBytes(key, entry?.value);
    revealed = Math.max(revealed, changedAt(head, at));
    if (bytes + nextBytes > maxBytes) return { kind: "found", entries, bytes, revealed, nextBytes };
    entries.push(entry);
    bytes += nextBytes;
  }
  return { kind: "found", entries, bytes, revealed, nextBytes: 0 };
}

/** `seen` is the part of the span that the answer depends on. */
export function scan(
  versions: VersionReader,
  message: ScanMessage,
  scanKeys: number,
  forgotten: Timestamp,
): { answer: Scanned; seen: Span } {
  const { span, at, reverse, limit, maxBytes } = message;
  const entries: StoredEntry[] = [];
  let bytes = 0;
  let revealed = forgotten;
  let rest = span;
  const stopAt = (stop: Scanned["stop"], last: Head | undefined): { answer: Scanned; seen: Span } => ({
    answer: { kind: "scanned", entries, bytes, revealed, stop, rest },
    seen: last === undefined ? span : spanThrough(span, last.key, reverse),
  });

  for (let passed = 0; ; ) {
    // One live key more than the page holds shows whether it is the last page. Past dead keys, the stride doubles.
    const stride = Math.min(Math.max(limit - entries.length + 1, passed), scanKeys - passed);
    const heads = versions.heads(rest, at, reverse, stride);
    for (const head of heads) {
      revealed = Math.max(revealed, changedAt(head, at));
      if (isLive(head, at) && entries.length === limit) return stopAt("limit", head);
      const entry = entryOf(versions, head, at);
      if (entry !== null) {
        const size = entryBytes(entry.key, entry.value);
        if (bytes + size > maxBytes) return stopAt("bytes", head);
        entries.push(entry);
        bytes += size;
      }
      rest = spanBeyond(span, head.key, reverse);
    }
    passed += heads.length;
    if (heads.length < stride) return stopAt("end", undefined);
    if (passed === scanKeys) return stopAt("effort", heads.at(-1));
  }
}

function entryOf(versions: VersionReader, head: Head, at: Timestamp): StoredEntry | null {
  if (!isLive(head, at)) return null;
  return { key: head.key, value: versions.valueOf(head), version: head.version, expiresAt: head.expiresAt };
}
