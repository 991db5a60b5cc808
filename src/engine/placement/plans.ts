/** Turns a wish about the range map into a plan. Nothing here has any effect. */
import { assert } from "../../api/assert.ts";
import { overLimit } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import type { Refusal, Reshaping } from "../../api/requests.ts";
import type { Timestamp } from "../../api/time.ts";
import type { Region } from "../../api/wire.ts";
import type { Layout, ShardEntry } from "../messages/placement.ts";
import type { CatalogEntry, Plan } from "./catalog.ts";
import { foundersFor, shardOf } from "./layout.ts";

export function isAlreadySo(layout: Layout, change: Reshaping): boolean {
  const shard = shardOf(layout, change.key);
  if (change.op === "move") return shard.region === change.region;
  return change.op === "merge" ? shard.span.start !== change.key : shard.span.start === change.key;
}

export function tooManyShards({ shards }: Layout): Refusal | undefined {
  if (shards.length < LIMITS.shards) return undefined;
  return { code: "too_large", message: overLimit("the database", shards.length + 1, LIMITS.shards, "shards") };
}

/** The keys from `key` up go to a new shard. */
export function planSplit(entry: CatalogEntry, key: string, drawnAt: Timestamp | null): CatalogEntry {
  const source = shardOf(entry.layout, key);
  const span = { start: key, end: source.span.end };
  const target = {
    id: `s${entry.nextShard}`,
    span,
    region: source.region,
    drawnAt,
    lastTransfer: 0,
    founders: foundersFor(entry.layout, source.region),
  };
  return withPlan(entry, { span, source, target, isTargetNew: true }, [
    { ...source, span: { ...source.span, end: key } },
    target,
  ]);
}

/** An object cannot change its place, so the keys go to a new one. */
export function planMove(entry: CatalogEntry, key: string, region: Region): CatalogEntry {
  const source = shardOf(entry.layout, key);
  const target = { ...source, id: `s${entry.nextShard}`, region, founders: foundersFor(entry.layout, region) };
  return withPlan(entry, { span: source.span, source, target, isTargetNew: true }, [target]);
}

/** The smaller of two neighbours goes to the larger. */
export function planMerge(entry: CatalogEntry, [lower, upper]: Neighbours, isUpperLarger: boolean): CatalogEntry {
  const [source, target] = isUpperLarger ? [lower, upper] : [upper, lower];
  const merged = { ...target, span: { start: lower.span.start, end: upper.span.end }, drawnAt: lower.drawnAt };
  return withPlan(entry, { span: source.span, source, target, isTargetNew: false }, [merged]);
}

export type Neighbours = readonly [lower: ShardEntry, upper: ShardEntry];

export function neighboursAt(layout: Layout, boundary: string): Neighbours {
  const upper = shardOf(layout, boundary);
  const lower = layout.shards[layout.shards.indexOf(upper) - 1];
  assert(lower !== undefined && upper.span.start === boundary, "the key is a boundary");
  return [lower, upper];
}

/** The epoch rises, which gives the plan an id of its own and puts a stop to late copies of the request. */
function withPlan(entry: CatalogEntry, plan: Omit<Plan, "id" | "shards">, replacement: ShardEntry[]): CatalogEntry {
  const { layout, nextShard } = entry;
  const id = layout.epoch + 1;
  const shards = layout.shards.flatMap((shard) =>
    shard === plan.source
      ? replacement.map((each) => ({ ...each, lastTransfer: id }))
      : shard === plan.target
        ? []
        : [shard],
  );
  return {
    ...entry,
    layout: { ...layout, epoch: id },
    nextShard: nextShard + Number(plan.isTargetNew),
    plan: { ...plan, id, shards },
  };
}
