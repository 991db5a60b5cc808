/** How options make a database, or change one. Nothing here has any effect. */
import { digest } from "../../api/digest.ts";
import { overLimit } from "../../api/errors.ts";
import { compareKeys } from "../../api/keys.ts";
import { LIMITS } from "../../api/limits.ts";
import { type Refusal, tooOld } from "../../api/requests.ts";
import { micros } from "../../api/time.ts";
import type { Balancing, DatabaseOptions, Hold, Region } from "../../api/wire.ts";
import type { Tuning } from "../host/tuning.ts";
import type { Changes, Layout } from "../messages/placement.ts";
import type { CatalogEntry } from "./catalog.ts";
import { bandsFor, coordinatorAddresses, foundersFor, membersFor } from "./layout.ts";

/** `before` is what is left of a deleted database of the same name. */
export function newCatalogEntry(
  database: string,
  options: DatabaseOptions,
  before: CatalogEntry | undefined,
  tuning: Tuning,
): CatalogEntry {
  const { splits = [], protocol = "2pc", retentionMs = LIMITS.retentionMsDefault, region = null } = options;
  const { replicas = [], replication = "async" } = options;
  const epoch = (before?.layout.epoch ?? 0) + 1;
  const firstShard = before?.nextShard ?? 1;
  const shards = ["", ...splits].map((start, index) => ({
    id: `s${firstShard + index}`,
    span: { start, end: splits[index] ?? null },
    region,
    drawnAt: null,
    lastTransfer: 0,
    founders: foundersFor({ replication, replicas, region }, region),
  }));
  const layout: Layout = {
    database,
    epoch,
    since: before?.layout.since ?? 0,
    protocol,
    retentionMs,
    holds: [],
    balancing: balancingOf(LIMITS.balancingDefault, options),
    region,
    directoryRegion: before === undefined ? region : before.layout.directoryRegion,
    jurisdiction: options.jurisdiction ?? null,
    replicas,
    replication,
    groupEpoch: replication === "async" ? (before?.layout.groupEpoch ?? 0) : epoch,
    bands: bandsFor(shards.length, tuning),
    shards,
  };
  const nextShard = firstShard + shards.length;
  return {
    state: "founding",
    layout,
    splits: digest(JSON.stringify(splits)),
    isUnassigned: true,
    isUnlisted: true,
    nextShard,
    plan: null,
    formerCoordinators: [],
    ...(before?.unclosed && { unclosed: before.unclosed }),
  };
}

/** The layout with the options applied, or the very same one if they change nothing. */
export function withOptions(layout: Layout, options: Changes): Layout {
  const {
    protocol = layout.protocol,
    retentionMs = layout.retentionMs,
    replicas = layout.replicas,
    replication = layout.replication,
  } = options;
  const changed = {
    ...layout,
    protocol,
    retentionMs,
    replicas,
    replication,
    holds: holdsOf(layout, options),
    balancing: balancingOf(layout.balancing, options),
  };
  if (JSON.stringify(changed) === JSON.stringify(layout)) return layout;
  const epoch = layout.epoch + 1;
  const isRegrouped = membersFor(changed, layout.region).join() !== membersFor(layout, layout.region).join();
  return { ...changed, epoch, groupEpoch: isRegrouped ? epoch : layout.groupEpoch };
}

export function withLayout(entry: CatalogEntry, layout: Layout): CatalogEntry {
  const replaced = layout.groupEpoch === entry.layout.groupEpoch ? [] : coordinatorAddresses(entry.layout);
  const formerCoordinators = [...entry.formerCoordinators, ...replaced].slice(-LIMITS.shards);
  return { ...entry, layout, formerCoordinators, isUnassigned: true };
}

/** A group of two would need both, and so be less available than one object. So would three in two regions. */
export function tooFewRegions(
  layout: Layout,
  homes: readonly (Region | null)[] = layout.shards.map(({ region }) => region),
): Refusal | undefined {
  if (layout.replication === "async") return undefined;
  const count = membersFor(layout, layout.region).length;
  const shared = homes.find((home) => membersFor(layout, home).some((member) => member === home));
  if (count >= 2 && shared === undefined) return undefined;
  const problem =
    count < 2
      ? `at least 2 replicas outside the database's own region, not ${count}`
      : `a shard and a replica to be in different regions, and both would be in ${shared}`;
  return { code: "invalid_request", message: `replication: "${layout.replication}" needs ${problem}` };
}

/** Repeating the options that made a database is harmless, so that a deploy script can send them every time. */
export function conflictWith(entry: CatalogEntry, options: DatabaseOptions): string | undefined {
  const { layout } = entry;
  const exists = `the database "${layout.database}" already exists`;
  if (options.splits !== undefined && digest(JSON.stringify(options.splits)) !== entry.splits) {
    return `splits: ${exists} with other splits (${layout.shards.length} shards); send them before its first use, or use shards/split`;
  }
  for (const name of ["region", "jurisdiction"] as const) {
    if (options[name] === undefined || options[name] === layout[name]) continue;
    return `${name}: ${exists} in ${layout[name] ?? `no set ${name}`}; send it before the first use`;
  }
  return undefined;
}

/** A hold can keep what is still there, and cannot bring anything back. */
export function holdRefusal(layout: Layout, changes: Changes): Refusal | undefined {
  const { hold } = changes;
  if (hold === undefined || hold.until <= hold.now) return undefined;
  const kept = layout.holds.filter(({ until }) => until > hold.now).map(({ at }) => at);
  const oldest = Math.min(hold.now - micros(layout.retentionMs), ...kept);
  if (hold.at < oldest) return tooOld(hold.at, oldest);
  if (holdsOf(layout, changes).length <= LIMITS.holds) return undefined;
  return { code: "too_large", message: overLimit("the database", LIMITS.holds + 1, LIMITS.holds, "holds") };
}

function holdsOf({ holds }: Layout, { hold }: Changes): readonly Hold[] {
  if (hold === undefined) return holds;
  const { now, ...own } = hold;
  return [...holds.filter(({ id }) => id !== own.id), own]
    .filter(({ until }) => until > now)
    .sort((a, b) => compareKeys(a.id, b.id));
}

function balancingOf(base: Balancing, { balancing = {} }: DatabaseOptions): Balancing {
  const {
    enabled = base.enabled,
    splitBytes = base.splitBytes,
    splitLoad = base.splitLoad,
    windowMs = base.windowMs,
  } = balancing;
  return { enabled, splitBytes, splitLoad, windowMs };
}
