import { contains } from "../../../api/keys.ts";
import type { Dated, PackLog } from "../../host/pack-log.ts";
import type { Tuning } from "../../host/tuning.ts";
import type { Finished, LogPosition, Page, TransferCursor, VersionRow } from "../../messages/placement.ts";
import type { Journal } from "../storage/journal.ts";
import type { Outgoing } from "../storage/records.ts";

/** The fields around one row or log item. */
const FRAME_BYTES = 80;
/** Other spans' items cost only a look, so a page may pass over this many. */
const PASSED_ITEMS = 16_384;

/**
 * The next page of a span that is moving. First come the versions from before the transfer began, in key order.
 * Then come the logs, each later write with its version.
 */
export function pageOf(journal: Journal, { span, since, floor }: Outgoing, from: TransferCursor, tuning: Tuning): Page {
  const { versions, changeLog, dedup } = journal;
  const rows: VersionRow[] = [];
  let [count, bytes] = [0, 0];
  const hasRoom = (): boolean => count < tuning.pageRows && bytes < tuning.pageBytes;
  const add = (row: VersionRow): void => {
    rows.push(row);
    bytes += FRAME_BYTES + row.key.length + (row.value?.data.length ?? 0);
  };

  let walked = from.versions;
  // The stride doubles, so that little is read in vain when the values are large.
  for (let stride = 4; walked !== null && hasRoom(); stride *= 2) {
    const heads = versions.after(walked, span.end, floor, stride);
    if (heads.length === 0) walked = null;
    for (const head of heads) {
      if (!hasRoom()) break;
      add(versions.rowOf(head));
      walked = [head.key, head.version];
      count++;
    }
  }

  let isLast = walked === null;
  function follow<T>(
    log: PackLog<T>,
    start: LogPosition,
    keep: (item: Dated<T>) => boolean,
  ): [Dated<T>[], LogPosition] {
    const kept: Dated<T>[] = [];
    let position = start;
    for (const [item, next] of isLast ? log.from(start) : []) {
      isLast = hasRoom();
      if (!isLast) break;
      const isKept = keep(item);
      if (isKept) kept.push(item);
      bytes += isKept ? JSON.stringify(item).length : 0;
      count += isKept ? 1 : tuning.pageRows / PASSED_ITEMS;
      position = next;
    }
    return [kept, position];
  }

  const [changes, changesAt] = follow(changeLog.writes, from.changes, ([at, key]) => {
    if (!contains(span, key)) return false;
    const head = at > since ? versions.head(key, at) : undefined;
    if (head?.version === at) add(versions.rowOf(head));
    return true;
  });
  const [receipts, receiptsAt] = follow(dedup.receipts, from.receipts, ([, [anchor]]) => contains(span, anchor));
  // A withdrawal moves with its anchor. A finished attempt stays, as only this shard will ever be sent its prepare.
  const isMoving = ([, [, anchor]]: Dated<Finished>): boolean => anchor !== undefined && contains(span, anchor);
  const [finished, finishedAt] = follow(dedup.finishedLog, from.finished, isMoving);
  const cursor = {
    step: from.step + 1,
    versions: walked,
    changes: changesAt,
    receipts: receiptsAt,
    finished: finishedAt,
  };
  const packs =
    changeLog.writes.packsAfter(changesAt) +
    dedup.receipts.packsAfter(receiptsAt) +
    dedup.finishedLog.packsAfter(finishedAt);
  return {
    kind: "page",
    backlog: walked === null ? packs : null,
    bytes,
    cursor,
    versions: rows,
    changes,
    receipts,
    finished,
    isLast,
  };
}
