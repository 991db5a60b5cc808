import { assert } from "../../api/assert.ts";
import { LIMITS } from "../../api/limits.ts";
import { Deadline } from "../../runtime/deadline.ts";
import { within } from "../../runtime/runtime.ts";
import type { Host } from "../host/host.ts";
import type { RpcClient } from "../host/rpc-client.ts";
import { type Address, type Setback, setback } from "../messages/common.ts";
import type { Layout, ShardConfig, ShardEntry, TransferCursor } from "../messages/placement.ts";
import type { Answer, Message } from "../messages/protocol.ts";
import type { Catalog, CatalogEntry, Plan } from "./catalog.ts";
import { bandsFor, coordinatorAddresses, directoryOf, REGISTRY, shardAddress } from "./layout.ts";

/** The platform bounds the calls of one event, so after this many steps the rest is left to the alarm. */
const STEPS_PER_RUN = 200;

/** A backlog that has grown by this many packs shows that the writers are outrunning the copy. */
const OUTRUN_PACKS = 8;

/**
 * Makes the objects agree with the catalog. Every change is stored there first, and each step here is safe to
 * repeat, so after a crash the work simply goes on. What is only in memory saves repeating, and nothing else.
 */
export class Reconciler {
  readonly #host: Host;
  readonly #rpc: RpcClient;
  readonly #catalog: Catalog;
  /** The objects that have been told, and of which layout. */
  #told = { layout: undefined as Layout | undefined, names: new Set<string>() };
  #copy: { id: number; cursor: TransferCursor; isCaughtUp: boolean; leastBacklog: number } | undefined;
  #run: Promise<Setback | undefined> | undefined;
  #highestCeiling = 0;
  #nextStep = Promise.withResolvers<Setback | undefined>();

  constructor(host: Host, rpc: RpcClient, catalog: Catalog) {
    this.#host = host;
    this.#rpc = rpc;
    this.#catalog = catalog;
  }

  get hasWork(): boolean {
    const { entry } = this.#catalog;
    return (
      entry !== undefined &&
      (entry.state === "closing" || entry.isUnassigned || entry.isUnlisted || entry.plan !== null)
    );
  }

  /** Whether the source of a transfer may be refusing keys that the range map still gives it. */
  get isHandingOver(): boolean {
    return Boolean(this.#catalog.entry?.plan?.shards) && this.#copy?.isCaughtUp !== false;
  }

  /** Works until nothing is left, something fails, or the run is long enough. Callers share one run. */
  run(): Promise<Setback | undefined> {
    this.#run ??= this.#runSteps().finally(() => {
      this.#run = undefined;
    });
    return this.#run;
  }

  /** Resolves after the next step, with its failure if it had one. */
  progress(): Promise<Setback | undefined> {
    return Promise.race([this.#nextStep.promise, this.run()]);
  }

  get #entry(): CatalogEntry {
    assert(this.#catalog.entry !== undefined, "the database exists");
    return this.#catalog.entry;
  }

  async #runSteps(): Promise<Setback | undefined> {
    for (let steps = 0; steps < STEPS_PER_RUN && this.hasWork; steps++) {
      const failure = await this.#step(this.#entry);
      this.#nextStep.resolve(failure);
      this.#nextStep = Promise.withResolvers();
      if (failure !== undefined) return failure;
    }
    return undefined;
  }

  #step(entry: CatalogEntry): Promise<Setback | undefined> {
    if (entry.state === "closing") return this.#close(entry);
    // Settings wait for the end of a transfer, whose shards would otherwise be told of a map that is about to change.
    if (entry.plan !== null)
      return entry.plan.shards ? this.#transfer(entry.plan, entry.layout) : this.#clearUp(entry.plan, entry.layout);
    return entry.isUnassigned ? this.#assignAll(entry) : this.#list(entry);
  }

  async #assignAll({ layout, state }: CatalogEntry): Promise<Setback | undefined> {
    const untold = this.#untold(layout, layout.shards, (shard) => shardAddress(layout, shard));
    if (untold.length > 0) {
      return this.#tell(untold, ([shard]) =>
        this.#assign(layout, shard, state === "founding" ? shard.span : undefined),
      );
    }
    // A new database should be in the list at once, but must not depend on the registry to work.
    if (state === "founding") await this.#list(this.#entry);
    if (this.#entry.layout === layout) this.#catalog.save({ ...this.#entry, state: "open", isUnassigned: false });
    return undefined;
  }

  /** With a `span`, or null for none yet, a blank shard is founded. Without, the shard has to exist. */
  async #assign(layout: Layout, shard: ShardEntry, span?: ShardEntry["span"] | null): Promise<Answer> {
    const { database, epoch, retentionMs, holds, balancing, replicas, replication, groupEpoch, shards, since } = layout;
    const next = shards[shards.findIndex(({ id }) => id === shard.id) + 1];
    const isMergeable = shard.drawnAt !== null || (next !== undefined && next.drawnAt !== null);
    const config: ShardConfig = {
      epoch,
      database,
      replicas,
      id: shard.id,
      replication,
      groupEpoch,
      address: shardAddress(layout, shard),
      directory: directoryOf(layout),
      retentionMs,
      holds,
      balancing,
      isMergeable,
    };
    const answer = await this.#ask(shardAddress(layout, shard), { kind: "assign", config });
    if (answer.kind !== "blank" || span === undefined) return answer;
    // A successor may long since have deleted the database that this instance takes to be new.
    this.#catalog.fence();
    return this.#ask(shardAddress(layout, shard), {
      kind: "assign",
      config,
      founding: { nonce: answer.nonce, span, since },
    });
  }

  /** Carries one page. The target says where it is, so nothing about the copy is stored here. */
  async #transfer(plan: Plan, layout: Layout): Promise<Setback | undefined> {
    const { id, span } = plan;
    const [source, target] = [shardAddress(layout, plan.source), shardAddress(layout, plan.target)];
    const copy = this.#copy?.id === id ? this.#copy : undefined;
    if (copy === undefined && plan.isTargetNew) {
      const failure = unlessDone(await this.#assign(layout, plan.target, null));
      if (failure !== undefined) return failure;
    }
    const timeoutMs = copy?.isCaughtUp ? this.#host.tuning.parkMs : undefined;
    const page =
      copy &&
      (await this.#ask(source, { kind: "send", id, span, cursor: copy.cursor, isFinal: copy.isCaughtUp }, timeoutMs));
    if (page?.kind === "setback") {
      // The next try starts by catching up, so that the fence is not up for all that was written meanwhile.
      if (copy !== undefined) this.#copy = { ...copy, isCaughtUp: false, leastBacklog: Number.POSITIVE_INFINITY };
      return page;
    }
    const answer = await this.#ask(target, { kind: "receive", id, span, page: page ?? null });
    if (answer.kind === "setback") return answer;
    if (answer.kind === "receiving") {
      const backlog = page?.backlog ?? Number.POSITIVE_INFINITY;
      const leastBacklog = Math.min(backlog, copy?.leastBacklog ?? backlog);
      // If the copy cannot catch up, the pause will only grow the longer it is put off.
      const isCaughtUp =
        page !== undefined && (page.isLast || copy?.isCaughtUp === true || backlog > leastBacklog + OUTRUN_PACKS);
      this.#copy = { id, cursor: answer.cursor, isCaughtUp, leastBacklog };
      return undefined;
    }
    const entry = this.#entry;
    if (entry.plan !== plan || entry.state !== "open" || plan.shards === null) return undefined;
    const bands = Math.max(entry.layout.bands, bandsFor(plan.shards.length, this.#host.tuning));
    const switched = { ...entry.layout, epoch: entry.layout.epoch + 1, shards: plan.shards, bands };
    this.#catalog.save({ ...entry, layout: switched, plan: { ...plan, shards: null } });
    this.#host.runtime.log("reshaped", {
      database: layout.database,
      from: plan.source.id,
      to: plan.target.id,
      shards: plan.shards.length,
    });
    return undefined;
  }

  /** No later plan starts before the source is rid of the span, which might be coming back to it. */
  async #clearUp(plan: Plan, layout: Layout): Promise<Setback | undefined> {
    const answer = await this.#ask(shardAddress(layout, plan.source), {
      kind: "discard",
      id: plan.id,
      span: plan.span,
    });
    if (answer.kind !== "done") return answer.kind === "more" ? undefined : answer;
    const changed = layout.shards.filter(({ id }) => id === plan.source.id || id === plan.target.id);
    const answers = await Promise.all(changed.map((shard) => this.#assign(layout, shard)));
    const failure = answers.map(unlessDone).find(Boolean);
    if (failure === undefined && this.#entry.plan === plan) this.#catalog.save({ ...this.#entry, plan: null });
    return failure;
  }

  /** Shards go before coordinators, so that no commit can start at one that has been told. */
  async #close(entry: CatalogEntry): Promise<Setback | undefined> {
    const { layout, plan } = entry;
    const shards = [...layout.shards, ...(plan ? [plan.source, plan.target] : [])].map((shard) =>
      shardAddress(layout, shard),
    );
    for (const objects of [shards, coordinatorAddresses(layout)]) {
      const untold = this.#untold(layout, objects, (address) => address);
      if (untold.length > 0) return this.#tell(untold, ([, address]) => this.#closeOne(address));
    }
    await this.#list(entry);
    // The deletion is dated after all that any shard, or a replaced instance of one, has served or yet may.
    const reading = await within(
      this.#host.runtime,
      this.#host.tuning.parkMs,
      this.#host.clock.read().catch(() => undefined),
    );
    if (reading === undefined || "reason" in reading) return setback("clock", "the directory cannot read the time");
    const since = Math.max(layout.since, reading.latest, this.#highestCeiling) + 1;
    this.#catalog.save({
      ...this.#entry,
      state: "deleted",
      layout: { ...layout, since, shards: [] },
      plan: null,
      isUnassigned: false,
      formerCoordinators: [],
      unclosed: [...(this.#entry.unclosed ?? []), ...entry.formerCoordinators].slice(-LIMITS.shards),
    });
    return undefined;
  }

  async #closeOne(address: Address): Promise<Answer> {
    const answer = await this.#ask(address, { kind: "close" });
    if (answer.kind !== "closed") return answer;
    this.#highestCeiling = Math.max(this.#highestCeiling, answer.ceiling);
    return { kind: "done" };
  }

  async #list({ layout: { database, epoch }, state }: CatalogEntry): Promise<Setback | undefined> {
    const exists = state === "founding" || state === "open";
    const answer = await this.#ask(
      REGISTRY,
      { kind: "register", database, epoch, exists },
      this.#host.tuning.parkMs / 4,
    );
    if (answer.kind === "done" && this.#entry.state === state)
      this.#catalog.save({ ...this.#entry, isUnlisted: false });
    return unlessDone(answer);
  }

  /** The next few that have not been told of this layout. */
  #untold<T>(layout: Layout, items: readonly T[], addressOf: (item: T) => Address): [T, Address][] {
    if (this.#told.layout !== layout) this.#told = { layout, names: new Set() };
    const untold = items
      .map((item): [T, Address] => [item, addressOf(item)])
      .filter(([, { name }]) => !this.#told.names.has(name));
    return untold.slice(0, this.#host.tuning.directoryFanOut);
  }

  async #tell<T>(untold: [T, Address][], send: (each: [T, Address]) => Promise<Answer>): Promise<Setback | undefined> {
    const { names } = this.#told;
    const failures = await Promise.all(
      untold.map(async (each) => {
        const failure = unlessDone(await send(each));
        if (failure === undefined) names.add(each[1].name);
        return failure;
      }),
    );
    return failures.find(Boolean);
  }

  #ask<M extends Message>(
    to: Address,
    message: M,
    timeoutMs: number = this.#host.tuning.callTimeoutMs,
  ): Promise<Answer<M>> {
    return this.#rpc.ask(to, message, new Deadline(this.#host.runtime, timeoutMs));
  }
}

function unlessDone(answer: Answer): Setback | undefined {
  if (answer.kind === "done") return undefined;
  return answer.kind === "setback" ? answer : setback("unreachable", `an object answered "${answer.kind}"`);
}
