import { enforceLimit, TidemarkError } from "../api/errors.ts";
import { LIMITS } from "../api/limits.ts";
import { type Completion, type Invocation, type ObjectRef, objectChanged, type TouchedObject } from "../api/objects.ts";
import type { Refusal } from "../api/requests.ts";
import type { Timestamp } from "../api/time.ts";
import type { Owner, WireRead, WireSnapshot } from "../api/wire.ts";
import type { Channel } from "./channel.ts";
import { ReadSet, withoutCursors } from "./read-set.ts";
import type { KeyReads, TransactionReads } from "./transaction-reads.ts";

export interface ObjectOptions {
  /** Who to take a lease on an object as, if one is to be taken. */
  ownerFor(object: ObjectRef): Promise<Owner | undefined>;
  /** Returns once every version that the transaction's reads have shown is past. */
  waitOut(): Promise<void>;
}

interface PendingCall extends PromiseWithResolvers<Completion> {
  readonly object: ObjectRef;
  readonly invocation: Invocation;
}

interface PendingRead extends PromiseWithResolvers<WireSnapshot> {
  readonly read: () => Promise<WireSnapshot>;
}

/** What was asked for together. None of its results is shown until all that came before has been checked again. */
interface Wave {
  readonly calls: PendingCall[];
  readonly reads: PendingRead[];
}

/**
 * The reads of one run of a transaction that may call a user's own objects. Until it does, they go straight through.
 *
 * An object has no history, and its ordinary writes have no timestamps, so no snapshot can cover it. Instead, after
 * each new thing is read, all that was read earlier is checked again. If none of it has changed, then all of it was
 * true at the moment of the last read, and the callback has seen no mix of two times.
 */
export class ObjectReads implements TransactionReads {
  /** Why the run has to be made again, whatever its callback goes on to do. */
  conflict: TidemarkError | undefined;
  readonly #channel: Channel;
  readonly #keys: KeyReads;
  readonly #options: ObjectOptions;
  readonly #fetched = new ReadSet();
  readonly #touched = new Map<string, TouchedObject>();
  readonly #keyReads = new Set<Promise<unknown>>();
  /** The errors that calls have failed with. They say nothing of what the objects hold. */
  readonly #failures = new Set<unknown>();
  #next: Wave | undefined;
  #last: Promise<unknown> | undefined;
  #floor: Timestamp = 0;
  /** An object has been read since the snapshot was taken. */
  #isSnapshotBehind = false;

  constructor(channel: Channel, keys: KeyReads, options: ObjectOptions) {
    this.#channel = channel;
    this.#keys = keys;
    this.#options = options;
  }

  get at(): Timestamp | undefined {
    return this.#keys.at;
  }

  /** Undefined if there are none. */
  get touched(): TouchedObject[] | undefined {
    return this.#touched.size === 0 ? undefined : [...this.#touched.values()];
  }

  read(request: WireRead, signal: AbortSignal | undefined, forUpdate?: boolean): Promise<WireSnapshot> {
    if (this.#last === undefined) return this.#fetch(request, signal, forUpdate);
    const pending = Promise.withResolvers<WireSnapshot>();
    this.#wave().reads.push({ ...pending, read: () => this.#fetch(withoutCursors(request), signal, forUpdate) });
    return pending.promise;
  }

  call(object: ObjectRef, invocation: Invocation): Promise<Completion> {
    const pending = Promise.withResolvers<Completion>();
    this.#wave().calls.push({ ...pending, object, invocation });
    return pending.promise;
  }

  /**
   * For a run that ends with no commit. An instance that has been replaced may still answer, from storage that its
   * successor has changed, and only a write shows that it was not. Sets `conflict` if one was.
   */
  async confirm(ending?: { readonly error: unknown }): Promise<void> {
    if (this.#touched.size === 0 || this.conflict !== undefined || (ending && this.#failures.has(ending.error))) return;
    await this.#verify("confirm", [...this.#touched.values()]).catch((error: unknown) => {
      if (error !== this.conflict) throw error;
    });
  }

  #fetch(request: WireRead, signal: AbortSignal | undefined, forUpdate?: boolean): Promise<WireSnapshot> {
    const answer = this.#keys.read(request, signal, forUpdate);
    const noted: Promise<unknown> = answer
      .then(
        (snapshot) => this.#fetched.add(request, snapshot),
        () => undefined,
      )
      .then(() => this.#keyReads.delete(noted));
    this.#keyReads.add(noted);
    return answer;
  }

  #wave(): Wave {
    if (this.#next !== undefined) return this.#next;
    const wave: Wave = { calls: [], reads: [] };
    this.#next = wave;
    this.#last = Promise.all([this.#last, ...this.#keyReads]).then(() => {
      this.#next = undefined;
      return this.#run(wave).catch((error: unknown) => {
        this.#failures.add(error);
        for (const { reject } of [...wave.calls, ...wave.reads]) reject(error);
      });
    });
    return wave;
  }

  /** If it throws, the run is as it was before: a draft that is never named is never committed. */
  async #run({ calls, reads }: Wave): Promise<void> {
    if (this.conflict !== undefined) throw this.conflict;
    const byObject = new Map<string, PendingCall[]>();
    for (const call of calls) if (!byObject.get(call.object.id)?.push(call)) byObject.set(call.object.id, [call]);
    const newIds = [...byObject.keys()].filter((id) => !this.#touched.has(id));
    enforceLimit("the transaction", this.#touched.size + newIds.length, LIMITS.transactionObjects, "objects");

    // A version that has not passed could still come after an ordinary write that is made to an object in the meantime.
    await this.#options.waitOut();
    const touched = new Map(this.#touched);
    const deliveries = (await Promise.all([...byObject.values()].map((own) => this.#callInTurn(own, touched)))).flat();
    this.#isSnapshotBehind ||= newIds.length > 0;

    // Whatever was read last needs no check. Calls to an object that was read before have checked it as they went.
    const isSole = ({ object }: TouchedObject): boolean =>
      reads.length === 0 && newIds.length === 1 && newIds[0] === object.id;
    const earlier = reads.length + newIds.length === 0 ? [] : [...touched.values()].filter((item) => !isSole(item));
    if (reads.length === 0) {
      const steps = [!this.#fetched.isEmpty && this.#moveSnapshot(), this.#verify("check", earlier)];
      // Nothing may outlast its wave, or it could move the snapshot back behind the next.
      await Promise.allSettled(steps);
      await Promise.all(steps);
    } else {
      await this.#moveSnapshot();
      deliveries.push(...(await Promise.all(reads.map((pending) => this.#settleLater(pending, pending.read())))));
      await this.#options.waitOut();
      await this.#verify("check", earlier);
    }
    if (this.conflict !== undefined) throw this.conflict;
    for (const [id, item] of touched) this.#touched.set(id, item);
    for (const deliver of deliveries) deliver();
  }

  /** Makes the calls to one object, each after the writes of those before it. */
  async #callInTurn(calls: readonly PendingCall[], touched: Map<string, TouchedObject>): Promise<(() => void)[]> {
    const call = async ({ object, invocation }: PendingCall): Promise<Completion> => {
      const seen = touched.get(object.id);
      const view = seen && { version: seen.version, draft: seen.draft };
      const owner = await this.#options.ownerFor(object);
      const result = await this.#channel.objects.call(object, invocation, {
        seen: view,
        readAt: this.#fetched.at,
        owner,
      });
      if (result === undefined) throw this.#lose(objectChanged(object.label));
      touched.set(object.id, { object, version: result.version, draft: result.draft });
      this.#floor = Math.max(this.#floor, result.floor);
      return result.completion;
    };
    const deliveries: (() => void)[] = [];
    for (const pending of calls) if (!this.conflict) deliveries.push(await this.#settleLater(pending, call(pending)));
    return deliveries;
  }

  /** Gives the function that passes a result on. */
  #settleLater<T>({ resolve, reject }: PromiseWithResolvers<T>, result: Promise<T>): Promise<() => void> {
    return result.then(
      (value) => () => resolve(value),
      (error: unknown) => {
        this.#failures.add(error);
        return () => reject(error);
      },
    );
  }

  /** Keys are read at a time after the newest object was. That also checks the keys that were read before. */
  async #moveSnapshot(): Promise<void> {
    if (!this.#isSnapshotBehind || this.conflict !== undefined) return;
    const floor = Math.max(this.#floor, this.#channel.latestShown);
    const at = await this.#channel.objects.advance(this.#fetched, this.#keys.at, floor);
    if (typeof at !== "number") throw this.#lose(at);
    this.#keys.moveTo(at);
    this.#isSnapshotBehind = false;
  }

  async #verify(how: "check" | "confirm", objects: readonly TouchedObject[]): Promise<void> {
    if (this.conflict !== undefined) throw this.conflict;
    const verify = async (item: TouchedObject): Promise<void> => {
      if (!(await this.#channel.objects[how](item, this.#fetched.at)))
        throw this.#lose(objectChanged(item.object.label));
    };
    await Promise.all(objects.map(verify));
  }

  #lose({ message, key }: Refusal): TidemarkError {
    this.conflict ??= new TidemarkError("check_failed", message, { key });
    return this.conflict;
  }
}
