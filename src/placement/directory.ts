import { assert } from "../model/assert.ts";
import { digest } from "../model/digest.ts";
import { LIMITS } from "../model/limits.ts";
import {
  type Actor,
  type Answer,
  type Batch,
  checkProtocolVersion,
  type DirectoryMessage,
  type Layout,
  type Reply,
  type Setback,
} from "../model/messages.ts";
import type { DatabaseOptions } from "../model/wire.ts";
import { Alarm } from "../runtime/alarm.ts";
import { Courier } from "../runtime/courier.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { ObjectHost } from "../runtime/host.ts";
import { answerWithin } from "../runtime/parking.ts";
import { Catalog, type CatalogEntry } from "./catalog.ts";
import { shardAddress } from "./layout.ts";

/**
 * Keeps one database's settings and range map. A change is stored first and then assigned to each shard,
 * so it survives a crash at any step. Shards learn what they own from here and never from a gateway.
 */
export class DirectoryActor implements Actor<DirectoryMessage> {
  readonly #host: ObjectHost;
  readonly #catalog: Catalog;
  readonly #alarm: Alarm;
  readonly #courier: Courier;
  /** The epoch that each shard is known to have, so that a retry need not call them all again. */
  readonly #assigned = new Map<string, number>();
  #assigning: Promise<Setback | undefined> | undefined;

  constructor(host: ObjectHost) {
    this.#host = host;
    this.#catalog = new Catalog(host.sql);
    this.#alarm = new Alarm(host);
    this.#courier = new Courier(host, { lanes: false });
  }

  async exchange(batch: Batch<DirectoryMessage>): Promise<Reply> {
    checkProtocolVersion(batch);
    const answers = batch.messages.map((message) => this.#open(message));
    if (this.#isBehind) this.#alarm.ensure(this.#host.tuning.recoveryMs);
    return { answers: await answerWithin(this.#host.runtime, batch.parkMs, answers, "the shards are being set up") };
  }

  alarm(): Promise<void> {
    return this.#alarm.run(
      async () => (await this.#assign()) === undefined,
      () => (this.#isBehind ? this.#alarm.retryMs : null),
    );
  }

  get #entry(): CatalogEntry {
    assert(this.#catalog.entry !== undefined, "the database exists");
    return this.#catalog.entry;
  }

  get #isBehind(): boolean {
    const { entry } = this.#catalog;
    return entry !== undefined && entry.assignedEpoch < entry.layout.epoch;
  }

  #open({ database, options, epoch }: DirectoryMessage): Answer<DirectoryMessage> | Promise<Answer<DirectoryMessage>> {
    if (this.#catalog.entry === undefined) {
      this.#create(database, options ?? {});
    } else if (options !== null) {
      const message = this.#conflictWith(options);
      if (message !== undefined) return { kind: "rejected", refusal: { code: "invalid_request", message } };
      const { layout } = this.#entry;
      const { protocol = layout.protocol, retentionMs = layout.retentionMs } = options;
      if (protocol !== layout.protocol || retentionMs !== layout.retentionMs) {
        if (epoch !== layout.epoch) return { kind: "stale", epoch: layout.epoch };
        this.#catalog.save({ ...this.#entry, layout: { ...layout, protocol, retentionMs, epoch: epoch + 1 } });
      }
    }
    const answer = (): Answer<DirectoryMessage> => ({ kind: "layout", layout: this.#entry.layout });
    // Whoever changes a setting waits until it is in force. Others need only that the shards know their keys.
    const mustWait = options === null ? this.#entry.assignedEpoch === 0 : this.#isBehind;
    return mustWait ? this.#assign().then((failure) => failure ?? answer()) : answer();
  }

  #create(database: string, options: DatabaseOptions): void {
    const { splits = [], protocol = "2pc", retentionMs = LIMITS.retentionMsDefault, region = null } = options;
    const shards = ["", ...splits].map((start, index) => ({
      id: `s${index + 1}`,
      span: { start, end: splits[index] ?? null },
    }));
    const { tuning } = this.#host;
    const groups = Math.min(tuning.groups, Math.ceil(shards.length / tuning.shardsPerGroup));
    const layout: Layout = { database, epoch: 1, protocol, retentionMs, region, groups, shards };
    this.#catalog.save({ layout, splits: digest(JSON.stringify(splits)), assignedEpoch: 0 });
  }

  /** Repeating the options that made a database is harmless, so that a deploy script can send them every time. */
  #conflictWith({ splits, region }: DatabaseOptions): string | undefined {
    const { layout } = this.#entry;
    const exists = `the database "${layout.database}" already exists`;
    if (splits !== undefined && digest(JSON.stringify(splits)) !== this.#entry.splits) {
      return `splits: ${exists} with other splits (${layout.shards.length} shards); send them before its first use`;
    }
    if (region !== undefined && region !== layout.region) {
      return `region: ${exists} in ${layout.region ?? "no set region"}; send it before the first use`;
    }
    return undefined;
  }

  /** Brings every shard up to the current epoch. Callers share one round of calls. */
  #assign(): Promise<Setback | undefined> {
    this.#assigning ??= this.#assignAll().finally(() => {
      this.#assigning = undefined;
    });
    return this.#assigning;
  }

  async #assignAll(): Promise<Setback | undefined> {
    const { runtime, tuning } = this.#host;
    while (this.#isBehind) {
      const { layout } = this.#entry;
      const { epoch, retentionMs } = layout;
      const group = layout.shards.filter(({ id }) => this.#assigned.get(id) !== epoch).slice(0, tuning.directoryFanOut);
      if (group.length === 0) this.#catalog.save({ ...this.#entry, assignedEpoch: epoch });

      const deadline = new Deadline(runtime, tuning.callTimeoutMs);
      const answers = await Promise.all(
        group.map(async (shard) => {
          const config = { epoch, span: shard.span, retentionMs };
          const answer = await this.#courier.ask(shardAddress(layout, shard), { kind: "assign", config }, deadline);
          if (answer.kind === "done") this.#assigned.set(shard.id, epoch);
          return answer;
        }),
      );
      const failure = answers.find((answer) => answer.kind === "setback");
      if (failure !== undefined) return failure;
    }
    return undefined;
  }
}
