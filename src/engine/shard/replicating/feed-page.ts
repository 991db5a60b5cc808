import { compareKeys, contains, keyAfter, type Span } from "../../../api/keys.ts";
import type { Timestamp } from "../../../api/time.ts";
import { entryBytes } from "../../../api/values.ts";
import type { Tuning } from "../../host/tuning.ts";
import type { VersionRow } from "../../messages/placement.ts";
import type { Position } from "../../messages/replica.ts";
import type { Journal } from "../storage/journal.ts";
import { isLive } from "../storage/version-reader.ts";

interface FeedBatch {
  readonly versions: VersionRow[];
  readonly bytes: number;
  readonly through: Timestamp;
  readonly loading: string | null;
}

/** What a replica needs next, to get as far as `safeAt`: more of its first snapshot, or else the writes after its own safe time. */
export function nextFeedBatch(
  journal: Journal,
  span: Span,
  from: Position,
  safeAt: Timestamp,
  tuning: Tuning,
): FeedBatch {
  if (from.loading === null) return writesAfter(journal, span, from.through, safeAt, tuning);
  const [start, at] = from.step === 0 ? [span.start, safeAt] : [from.loading, from.through];
  const versions: VersionRow[] = [];
  let [loading, bytes, passed] = [start, 0, 0];
  for (let stride = 4; ; stride *= 2) {
    const heads = journal.versions.heads({ start: loading, end: span.end }, at, false, stride);
    for (const head of heads) {
      if (passed++ >= tuning.pageRows || bytes >= tuning.pageBytes) return { versions, bytes, through: at, loading };
      loading = keyAfter(head.key);
      if (!isLive(head, at)) continue;
      const row = journal.versions.rowOf(head);
      versions.push(row);
      bytes += entryBytes(row.key, row.value ?? undefined);
    }
    if (heads.length < stride) return { versions, bytes, through: at, loading: null };
  }
}

/** Whole versions, in order. A replica works out the expiries for itself. */
function writesAfter(journal: Journal, span: Span, after: Timestamp, safeAt: Timestamp, tuning: Tuning): FeedBatch {
  const { items, through } = journal.changeLog.writes.between(after, safeAt, tuning.pageRows);
  const writes = items.filter(([, key]) => contains(span, key)).sort((a, b) => a[0] - b[0] || compareKeys(a[1], b[1]));
  const versions: VersionRow[] = [];
  let bytes = 0;
  for (const [version, key] of writes) {
    const isNewVersion = version !== versions.at(-1)?.version;
    if (isNewVersion && bytes >= tuning.pageBytes) return { versions, bytes, through: version - 1, loading: null };
    const head = journal.versions.head(key, version);
    if (head.version !== version) continue;
    const row = journal.versions.rowOf(head);
    versions.push(row);
    bytes += entryBytes(key, row.value ?? undefined);
  }
  return { versions, bytes, through, loading: null };
}
