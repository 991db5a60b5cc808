/** The panels that show a database's status. */
import { groupRow, type ShardStatus, type Status } from "../../../api/status.ts";
import { byId, element, showTable } from "./dom.ts";

export function showStatus({
  groups,
  shards,
  unfinished,
  unfinishedCount,
  hotKeys,
  commits,
  aborts,
  recoveries,
  unreachable,
}: Status): void {
  showMap(shards);
  byId("group-table").hidden = groups.length === 0;
  showTable("group-table", ["Group", "Leader", "Term", "Other members"], groups.map(groupRow), "");
  showTable(
    "shard-table",
    ["Shard", "From", "Up to", "Region", "Size", "Operations a second", "Replica lag"],
    shards.map(rowOf),
    "",
  );
  showTable(
    "unfinished-table",
    ["Id", "At", "Phase", "Age", "Waiting for"],
    unfinished.map(({ id, site, phase, ageMs, waitingFor }) => [id, site, phase, `${ageMs} ms`, waitingFor]),
    "None.",
  );
  showTable(
    "hot-table",
    ["Key", "Conflicts"],
    hotKeys.map(({ key, conflicts }) => [key, String(conflicts)]),
    "No key has been contended for.",
  );
  const total = (counts: Record<string, number>): number =>
    Object.values(counts).reduce((sum, count) => sum + count, 0);
  const silent = unreachable.length > 0 ? ` No answer from ${unreachable.join(", ")}.` : "";
  byId("counts").textContent =
    `Undecided: ${unfinishedCount}. Commits: ${commits}. Aborts: ${total(aborts)}. Recoveries: ${total(recoveries)}.${silent}`;
}

/** A block's width is its share of the size, and the bar under it is its load beside the busiest's. */
function showMap(shards: readonly ShardStatus[]): void {
  const largest = Math.max(1, ...shards.map(({ bytes }) => bytes ?? 0));
  const busiest = Math.max(1, ...shards.map(({ load }) => load ?? 0));
  const blocks = shards.map(({ id, bytes, load }) => {
    const block = element("div", "", id);
    block.style.flexGrow = String(1 + (9 * (bytes ?? 0)) / largest);
    block.style.setProperty("--load", `${(100 * (load ?? 0)) / busiest}%`);
    return block;
  });
  byId("shard-map").replaceChildren(...blocks);
}

function rowOf({ id, start, end, region, bytes, load, replicas }: ShardStatus): string[] {
  const lags = replicas.map(({ region, lagMs }) => `${region} ${lagMs === null ? "catching up" : `${lagMs} ms`}`);
  const size = bytes === null ? "unreachable" : sizeOf(bytes);
  return [
    id,
    start || "the start",
    end ?? "the end",
    region ?? "any",
    size,
    String(load ?? ""),
    lags.join(", ") || "no replicas",
  ];
}

function sizeOf(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** power).toFixed(1))} ${["B", "kB", "MB", "GB"][power]}`;
}
