import { messageOf } from "../../api/errors.ts";
import type { Timestamp } from "../../api/time.ts";
import { Site } from "../commit/site.ts";
import type { StandingStore } from "../commit/standing.ts";
import { Counts } from "../host/counts.ts";
import { GroupCommit } from "../host/group-commit.ts";
import type { ActorHost } from "../host/host.ts";
import { RpcClient } from "../host/rpc-client.ts";
import { setback } from "../messages/common.ts";
import { type Actor, type Batch, checkProtocolVersion, type Reply, type ShardMessage } from "../messages/protocol.ts";
import { ObjectClock } from "../time/object-clock.ts";
import { BlockedReads } from "./blocked-reads.ts";
import { Call, type Slot } from "./call.ts";
import { claimOf } from "./locking/claims.ts";
import { HotKeys } from "./locking/hot-keys.ts";
import { Leases } from "./locking/leases.ts";
import { LockQueue } from "./locking/lock-queue.ts";
import { Maintenance } from "./maintenance.ts";
import { Balancer } from "./moving/balancer.ts";
import { PlacementHandler } from "./moving/placement-handler.ts";
import { Transfers } from "./moving/transfers.ts";
import { Participant, type ShardParts } from "./participant.ts";
import { read } from "./reads.ts";
import { Recovery } from "./recovery.ts";
import { Feed } from "./replicating/feed.ts";
import { reportOn } from "./report.ts";
import { Journal } from "./storage/journal.ts";
import { Watchers } from "./watching/watchers.ts";

/** Messages that seldom write, and so have nothing to gain from waiting for a group. */
const UNGROUPED: ReadonlySet<ShardMessage["kind"]> = new Set([
  "get",
  "scan",
  "recheck",
  "renew",
  "report",
  "await",
  "changes",
  "changesAt",
  "gauge",
]);

/** Owns one range of keys. It calls out only to read the time, to feed its replicas, and from its alarm. */
export class ShardActor implements Actor<ShardMessage> {
  readonly #host: ActorHost;
  readonly #parts: ShardParts;
  readonly #participant: Participant;
  readonly #queue: LockQueue;
  readonly #blockedReads: BlockedReads;
  readonly #site: Site;
  readonly #watchers: Watchers;
  readonly #balancer: Balancer;
  readonly #placement: PlacementHandler;
  readonly #feed: Feed;
  readonly #maintenance: Maintenance;
  readonly #group: GroupCommit<() => void>;
  #isServing = false;

  constructor(host: ActorHost) {
    this.#host = host;
    const journal = new Journal(host);
    const counts = new Counts(journal.slate);
    const leases = new Leases(host, counts, () => this.#turn([]));
    const rpc = new RpcClient(host, { lanes: false });
    const transfers = new Transfers(host, journal, counts);
    this.#parts = { transfers, journal, counts, leases, clock: new ObjectClock(host), hotKeys: new HotKeys() };
    this.#participant = new Participant(host.tuning, this.#parts);
    this.#queue = new LockQueue(host, this.#participant, this.#parts);
    this.#blockedReads = new BlockedReads(journal.votes, host.tuning.shardQueue);
    this.#site = new Site(host, rpc, this.#store(), counts);
    this.#watchers = new Watchers(host, journal);
    const recovery = new Recovery(host, rpc, journal, this.#site);
    const balancer = new Balancer(host, rpc, journal);
    this.#balancer = balancer;
    this.#placement = new PlacementHandler(this.#parts, {
      runtime: host.runtime,
      queue: this.#queue,
      blockedReads: this.#blockedReads,
      recovery,
      balancer,
    });
    this.#feed = new Feed(host, rpc, journal, () => this.#turn([]));
    this.#maintenance = new Maintenance(host, this.#parts, recovery, balancer, this.#feed);
    journal.onRecord = (record) => {
      if (record.kind === "write") this.#watchers.noteWrite(record.version, record.mutations);
      if (record.kind !== "tenure" || "fed" in record.change) return;
      const { config } = record.change;
      if (config) host.group.regroup(config.address, config.replication === "chain");
      this.#watchers.noteTenure();
      this.#queue.rescreenAll();
      balancer.restart();
    };
    this.#group = new GroupCommit(host, (changes) => this.#turn(changes));
  }

  async exchange(batch: Batch<ShardMessage>): Promise<Reply> {
    checkProtocolVersion(batch);
    const { clock } = this.#parts;
    if (!batch.messages.every((message) => clock.isPlausible(stampOf(message)))) await clock.refresh();

    const call = new Call();
    const accept = (): void => {
      for (const message of batch.messages) {
        const slot = call.nextSlot();
        this.#guard(slot, () => this.#accept(message, slot, call));
      }
    };
    if (batch.messages.every(({ kind }) => UNGROUPED.has(kind))) this.#turn([accept]);
    else await this.#group.add(accept);
    return { answers: await call.answers(this.#host.runtime, batch.parkMs), earliest: clock.earliest };
  }

  alarm(): Promise<void> {
    return this.#maintenance.run();
  }

  /** Makes some changes and serves whatever can then be served, with one write for it all. */
  #turn(changes: readonly (() => void)[]): void {
    const guard = (slot: Slot, step: () => void): void => this.#guard(slot, step);
    this.#isServing = true;
    try {
      this.#parts.journal.slate.turn(() => {
        for (const change of changes) change();
        // Reads go first: a prepare that follows one cannot block it.
        this.#blockedReads.advance(guard);
        this.#queue.advance(guard);
      });
    } finally {
      this.#isServing = false;
    }
    this.#maintenance.schedule();
    this.#feed.poke();
  }

  #accept(message: ShardMessage, slot: Slot, call: Call): void {
    const { journal, leases, clock } = this.#parts;
    if (!clock.isPlausible(stampOf(message))) {
      slot.answer(setback("clock", `the stamp ${stampOf(message)} is too far ahead of a shard's clock`));
      return;
    }
    const key = keyOf(message);
    if (key !== undefined) this.#balancer.note(key);
    switch (message.kind) {
      case "get":
      case "scan":
      case "recheck": {
        if (message.isForReplicas) this.#feed.demand(message.at);
        if (message.isAhead) this.#feed.promiseAhead(message.stamp);
        const { batchBytes, scanKeys } = this.#host.tuning;
        // A reply has a size limit too. Reads beyond it stay pending, and are asked for again.
        this.#blockedReads.add(slot, () => (call.bytes < batchBytes ? read(journal, message, scanKeys) : undefined));
        return;
      }
      case "commit":
      case "prepare":
      case "refuse":
      case "lock":
        this.#queue.add(claimOf(message), slot);
        return;
      case "withdraw":
        this.#blockedReads.add(slot, () => this.#participant.withdraw(message));
        this.#queue.rescreen(message.ticket.request);
        return;
      case "decide":
      case "poll":
      case "accept":
      case "forget":
        slot.answer(this.#site.answer(message));
        return;
      case "report": {
        const { bytes, load } = this.#balancer.gauge();
        const hasSupersededVotes = journal.votes.all().some((vote) => journal.isSuperseded(vote));
        slot.answer({
          ...reportOn(this.#parts, this.#queue),
          shard: { bytes, load, hasSupersededVotes, lacking: this.#feed.lacking() },
        });
        return;
      }
      case "flush":
        this.#feed.demand(message.at);
        this.#blockedReads.add(slot, () => {
          if (!journal.owns(message)) return setback("wrong_shard", "the shard does not own these keys");
          return this.#feed.haveAllReached(message.at) ? { kind: "done" } : undefined;
        });
        return;
      case "await":
        this.#watchers.await(message, slot);
        return;
      case "changes":
      case "changesAt":
        this.#watchers.dismiss(message.watch);
        this.#blockedReads.add(slot, () =>
          call.bytes < this.#host.tuning.batchBytes ? this.#watchers.changes(message) : undefined,
        );
        return;
      case "assign":
      case "send":
      case "receive":
      case "discard":
      case "gauge":
      case "close":
        this.#placement.accept(message, slot);
        return;
      case "renew":
        leases.renew(message.owner);
        break;
      case "release":
        leases.release(message.id);
        this.#queue.dismiss(message.id);
        break;
    }
    slot.answer({ kind: "done" });
  }

  #store(): StandingStore {
    const { journal } = this.#parts;
    return {
      get: (attempt) => journal.standings.get(attempt),
      save: (standing) => journal.apply([{ kind: "standing", standing }]),
      forget: (attempt) => journal.apply([{ kind: "forget", attempt }]),
      decide: (message) => {
        const decide = (): void => {
          this.#participant.decide(message);
          this.#queue.rescreen(message.attempt);
        };
        if (this.#isServing) decide();
        else this.#turn([decide]);
      },
    };
  }

  /** Keeps one message's failure, such as a write to a full disk, from failing the rest of its batch. */
  #guard(slot: Slot, step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#host.runtime.log("message_failed", { error: messageOf(error) });
      slot.answer(setback("unreachable", `a shard failed: ${messageOf(error)}`));
    }
  }
}

/** The stamp that a message would raise the floor to. A decision has none: it is never refused. */
function stampOf(message: ShardMessage): Timestamp {
  if ("ticket" in message) return message.kind === "withdraw" ? 0 : message.ticket.stamp;
  return "at" in message && "stamp" in message ? Math.max(message.stamp, message.at) : 0;
}

/** A key that stands for a message in the measure of load. */
function keyOf(message: ShardMessage): string | undefined {
  if (message.kind === "get") return message.keys[0];
  if (message.kind === "scan") return message.span.start;
  if (message.kind !== "commit" && message.kind !== "prepare") return undefined;
  const item = message.work.writes[0] ?? message.work.checks[0];
  return item && ("key" in item ? item.key : item.span.start);
}
