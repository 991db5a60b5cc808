import type { Timestamp } from "../../../src/api/time.ts";
import type { Address } from "../../../src/engine/messages/common.ts";
import type { Batch, Reply } from "../../../src/engine/messages/protocol.ts";
import { Catalog } from "../../../src/engine/placement/catalog.ts";
import { backlogOf } from "../../support/backlog.ts";
import { Process } from "../world/process.ts";
import type { Wiretap, World } from "../world/world.ts";

/** One of the databases that have had the name. Times that end in `At` are true time. */
export interface Generation {
  /** The date of the deletion before it, or 0. */
  readonly since: Timestamp;
  /** When a shard was first told to be part of it. */
  readonly seenAt: number;
  /** When a shard was first told to close, and the date of the drop that it was for. */
  closing?: { readonly seenAt: number; readonly date: Timestamp };
}

/** A commit's id is the last part of each key that it writes. */
export const idOf = (key: string): string => key.slice(key.lastIndexOf("/") + 1);

/**
 * What became of a name, as told by the messages between objects. Those have passed an output gate, so unlike
 * the rows of a disk they are never undone.
 */
export class Lineage implements Wiretap {
  readonly generations: Generation[] = [];
  /** By commit id: each version at which it applied, and where. */
  readonly applications = new Map<string, Map<Timestamp, Generation>>();
  readonly #world: World;
  readonly #reader: Process;
  readonly #byShard = new Map<string, Generation>();
  readonly #opens: { stamp: Timestamp; arrivedAt: number }[] = [];

  constructor(world: World) {
    this.#world = world;
    this.#reader = new Process(world, { name: "lineage", skewMs: 0 });
  }

  /** The generation was not made before this, as no message that could make it had arrived. */
  earliestMaking({ since }: Generation): number {
    return this.#opens.find(({ stamp }) => stamp >= since)?.arrivedAt ?? 0;
  }

  onCall(from: string, to: Address, { messages }: Batch): void {
    const { now } = this.#world.scheduler;
    for (const message of messages) {
      if (message.kind === "open" && message.stamp !== null) this.#opens.push({ stamp: message.stamp, arrivedAt: now });
      if (message.kind === "assign" && message.founding) this.#noteShard(to, message.founding.since);
      if (message.kind === "close" && to.role === "shard") this.#noteClosing(from, to);
    }
  }

  onReply(from: Address, { messages }: Batch, { answers }: Reply): void {
    for (const [index, answer] of answers.entries()) {
      const message = messages[index];
      if (answer.kind === "closed" && from.role === "shard") this.#noteRows(from);
      if (answer.kind !== "settled" || answer.outcome.kind !== "committed" || !(message && "ticket" in message))
        continue;
      const shard = message.kind === "run" ? message.parts[0]?.shard : from;
      if (shard !== undefined) this.#noteApplied(message.ticket.id, answer.outcome.at, shard);
    }
  }

  #generationOf({ name }: Address): Generation | undefined {
    return this.#byShard.get(name.split("~")[0] ?? "");
  }

  #noteShard({ name }: Address, since: Timestamp): void {
    const known = this.generations.find((generation) => generation.since === since);
    const generation = known ?? { since, seenAt: this.#world.scheduler.now };
    if (known === undefined) this.generations.push(generation);
    this.#byShard.set(name.split("~")[0] ?? "", generation);
  }

  /** A directory cannot get past `closing` until some such call has arrived, and until then it has the drop's date. */
  #noteClosing(directory: string, shard: Address): void {
    const generation = this.#generationOf(shard);
    const sql = this.#world.objects.get(directory)?.disk;
    if (generation === undefined || generation.closing || sql === undefined || backlogOf(sql).tables === 0) return;
    const reset = (reason: string): never => {
      throw new Error(reason);
    };
    const { entry } = new Catalog({ runtime: this.#reader, tuning: this.#world.tuning, sql, reset }, () => {});
    if (entry?.state !== "closing") return;
    if (!entry.layout.shards.some(({ id }) => this.#byShard.get(`${entry.layout.database}/${id}`) === generation))
      return;
    generation.closing = { seenAt: this.#world.scheduler.now, date: entry.layout.since - 1 };
    this.#world.record("deletion:a database was deleted", () => `the one since ${generation.since}`);
    if (entry.plan !== null) this.#world.record("deletion:in a transfer", () => "");
  }

  /** A commit may apply and never be answered. Its rows show that, before they are erased. */
  #noteRows(shard: Address): void {
    const disk = this.#world.objects.get(shard.name)?.disk;
    if (disk === undefined || backlogOf(disk).versions === 0) return;
    const rows = disk.query<{ key: string; version: number }>("SELECT CAST(key AS TEXT) AS key, version FROM versions");
    for (const { key, version } of rows) this.#noteApplied(idOf(key), version, shard);
  }

  #noteApplied(id: string, version: Timestamp, shard: Address): void {
    const generation = this.#generationOf(shard);
    if (generation === undefined)
      this.#world.fail(new Error(`${id} applied at ${shard.name}, which was never founded`));
    else this.applications.set(id, (this.applications.get(id) ?? new Map()).set(version, generation));
  }
}
