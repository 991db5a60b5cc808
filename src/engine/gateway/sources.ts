import type { ReadRequest } from "../../api/requests.ts";
import { advance, type Session } from "../../api/session.ts";
import { micros, type Timestamp } from "../../api/time.ts";
import { Deadline } from "../../runtime/deadline.ts";
import { memberAddress } from "../group/seats.ts";
import type { Host } from "../host/host.ts";
import type { Address } from "../messages/common.ts";
import type { Layout, ShardEntry } from "../messages/placement.ts";
import type { Answer } from "../messages/protocol.ts";
import type { Found, GetMessage, ScanMessage } from "../messages/read.ts";
import { membersFor, replicaAddress, shardAddress, tenureOf } from "../placement/layout.ts";
import { nearestReplica, type Place } from "../placement/regions.ts";
import { byShard, itemsOf } from "./plan.ts";
import type { Route } from "./router.ts";

type Read = GetMessage | ScanMessage;

/** Replicas whose safe times are further apart than this are holding each other's snapshots back. */
const NUDGE_AFTER_MS = 1000;

/**
 * Where one read gets each shard's keys from. Below `strong` that is the nearest replica if it is far enough
 * along for the level, and otherwise the leader, which then brings its replicas up to date for the next read.
 */
export class Sources {
  readonly #host: Host;
  readonly #route: Route;
  readonly #request: ReadRequest;
  readonly #stamp: Timestamp;
  readonly #place: Place | undefined;
  /** The replicas that have failed this read, and are not asked again. */
  readonly #failed = new Set<string>();
  readonly #seen: [string, Timestamp][] = [];
  readonly #session: Session | undefined;
  #prefetched: { readonly at: Timestamp; readonly found: Found } | undefined;
  readonly servedBy = new Set<string>();
  /** The oldest time that any part of the answer is from. */
  asOf: Timestamp;

  constructor(host: Host, route: Route, request: ReadRequest, stamp: Timestamp, place: Place | undefined) {
    this.#host = host;
    this.#route = route;
    this.#request = request;
    this.#stamp = stamp;
    this.#place = place;
    this.#session = request.session && current(request.session, route.layout);
    this.asOf = stamp;
  }

  /** The session, with all that this read has seen. */
  get session(): Session | undefined {
    return this.#session && advance(this.#session, this.#seen);
  }

  /** `session` and `eventual` take each shard as it is, and so are no snapshot. */
  get isFloating(): boolean {
    return this.#request.consistency === "session" || this.#request.consistency === "eventual";
  }

  /** For `sequential` and `bounded`: the newest snapshot that every replica has, if the level allows it. */
  async chooseSnapshot(): Promise<Timestamp> {
    const { consistency, keys, scans, maxStalenessMs = Number.POSITIVE_INFINITY } = this.#request;
    const { layout, rpc, deadline } = this.#route;
    const stamp = this.#stamp;
    if (consistency !== "sequential" && consistency !== "bounded") return stamp;
    const shards = [...byShard(layout, itemsOf({ keys, spans: scans.map(({ span }) => span) })).keys()];
    const probe = { ...this.#probe, isFloating: true };
    const safeTimes = await Promise.all(
      shards.map(async (shard) => (await this.#askReplica(shard, probe))?.safeAt ?? stamp),
    );

    const common = Math.min(stamp, ...safeTimes);
    // Later pages come back to this snapshot, so it must be well inside the retention.
    if (common < stamp - micros(Math.min(maxStalenessMs, layout.retentionMs / 2))) return stamp;
    const newest = Math.min(stamp, Math.max(...safeTimes));
    for (const [index, shard] of shards.entries()) {
      if (newest - (safeTimes[index] ?? 0) < micros(NUDGE_AFTER_MS)) continue;
      void rpc.ask(shardAddress(layout, shard), { ...probe, at: newest, isForReplicas: true }, deadline);
    }
    return Math.max(common, consistency === "sequential" ? (this.#session?.latest ?? 0) : 0);
  }

  /** Keeps a leader's answer for all the request's keys, to be used if they are all asked of one shard at that time. */
  prefetch(at: Timestamp, found: Found): void {
    this.#prefetched = { at, found };
  }

  async ask(shard: ShardEntry, message: Read): Promise<Answer<Read>> {
    const { rpc, layout, deadline } = this.#route;
    const { consistency = "strong" } = this.#request;
    const { isFloating } = this;
    const position =
      consistency === "session" ? (this.#session?.positions.get(tenureOf(shard)) ?? this.#session?.base ?? 0) : 0;
    const isStrong = consistency === "strong";
    // In a chain the members serve strong reads too, for as long as the leader has promised them no earlier write.
    const mayBeNearby =
      !isStrong || (layout.replication === "chain" && this.#place !== undefined && !this.#request.locking);
    const isNearby = mayBeNearby && this.#replicaOf(shard) !== undefined;
    const isAhead = isStrong && isNearby && message.at === this.#stamp;
    const nearby = isFloating ? { ...message, at: position, isFloating } : isAhead ? { ...message, isAhead } : message;
    const copied = isNearby ? await this.#askReplica(shard, nearby) : undefined;
    const leader = shardAddress(layout, shard);
    if (copied?.isRunningShort) void rpc.ask(leader, { ...this.#probe, at: this.#stamp, isAhead }, deadline);
    const answer =
      copied ??
      this.#prefetchedFor(message) ??
      (await rpc.ask(leader, isNearby ? { ...message, isForReplicas: true, isAhead } : message, deadline));
    if (answer.kind === "setback" || answer.kind === "rejected") return answer;

    this.servedBy.add(((copied && this.#replicaOf(shard)) ?? leader).name);
    this.asOf = Math.min(this.asOf, (isFloating ? copied?.safeAt : undefined) ?? message.at);
    this.#seen.push([tenureOf(shard), answer.revealed]);
    return answer;
  }

  #prefetchedFor(message: Read): Found | undefined {
    const { at, found } = this.#prefetched ?? {};
    const isSame = message.kind === "get" && message.at === at && message.keys.length === found?.entries.length;
    return isSame && found.bytes <= message.maxBytes ? found : undefined;
  }

  get #probe(): GetMessage {
    return { kind: "get", keys: [], stamp: this.#stamp, at: 0, maxBytes: 0 };
  }

  async #askReplica(
    shard: ShardEntry,
    message: Read,
  ): Promise<(Answer<Read> & { kind: "found" | "scanned" }) | undefined> {
    const replica = this.#replicaOf(shard);
    if (replica === undefined || this.#failed.has(replica.name)) return undefined;
    const deadline = new Deadline(this.#host.runtime, this.#host.tuning.replicaTimeoutMs);
    const answer = await this.#route.rpc.ask(
      replica,
      replica.role === "shard" ? { ...message, isForMember: true } : message,
      deadline,
    );
    if (answer.kind === "found" || answer.kind === "scanned") return answer;
    this.#failed.add(replica.name);
    return undefined;
  }

  #replicaOf(shard: ShardEntry): Address | undefined {
    const { layout } = this.#route;
    const isGroup = layout.replication !== "async";
    const regions = isGroup ? membersFor(layout, shard.region) : layout.replicas;
    const region = regions.length === 0 ? undefined : nearestReplica(this.#place, regions, shard.region);
    if (region === undefined) return undefined;
    return isGroup
      ? memberAddress(shardAddress(layout, shard), region)
      : replicaAddress(layout.database, shard, region, layout.jurisdiction);
  }
}

/** A position at a shard that has since been split, merged or moved passes to every shard, those that took its keys among them. */
export function current(session: Session, { shards }: Layout): Session {
  if (session.positions.size === 0) return session;
  const tenures = new Set(shards.map(tenureOf));
  const orphans = [...session.positions].filter(([shard]) => !tenures.has(shard));
  return advance(session, [], Math.max(0, ...orphans.map(([, at]) => at)));
}
