import { messageOf, quote } from "../../api/errors.ts";
import type { Completion, Invocation } from "../../api/objects.ts";
import type { Timestamp } from "../../api/time.ts";
import type { Rejected } from "../../engine/messages/common.ts";
import { NO_EFFECTS } from "../../engine/objects/drafts.ts";
import { ObjectBusy } from "../../engine/objects/gate.ts";
import type { Effects, ObjectStore, ObjectVote, Trial } from "../../engine/objects/store.ts";
import { runHook } from "../../engine/objects/voter.ts";
import { systemRuntime as runtime } from "../../runtime/system.ts";
import { attempt } from "./attempt.ts";
import { Capture } from "./capture.ts";
import { type Interceptor, interceptStorage, type NativeMethod, type Operation } from "./interception.ts";
import { NativeStorage } from "./native-storage.ts";
import { Planner } from "./planner.ts";
import { Refused } from "./refused.ts";
import { Rehearsal } from "./rehearsal.ts";
import {
  DEFAULT_PRAGMAS,
  maySetPragma,
  readFloor,
  readPragmas,
  readVote,
  restorePragmas,
  type StoredVote,
  VOTE_KEY,
  writeMark,
} from "./stored-state.ts";
import { lastAlarmIn, replay, type Write } from "./write-set.ts";

/** What changes a database without changing a row. A match inside a string costs some transaction a rerun, and nothing else. */
const UNCOUNTED = /\b(?:CREATE|DROP|ALTER|PRAGMA|ANALYZE|REINDEX)\b/i;

/** What the store needs of the object that it belongs to. */
export interface StoreOwner {
  invoke(invocation: Invocation): unknown;
  hasAlarmHandler(): boolean;
  /** The owner's code has run into the vote. */
  onBlocked(): void;
}

/** A Durable Object's storage under the protocol. Every use that its owner makes of it passes `intercept`. */
export class SqliteStore implements ObjectStore<Write>, Interceptor {
  isEnding = false;
  /** While a method runs for a transaction. */
  capture: Capture | undefined;
  /** It is replaced each time that the alarm is set or deleted. */
  alarmChange: { readonly atMs: number | null } | undefined;
  readonly #ctx: DurableObjectState;
  readonly #owner: StoreOwner;
  readonly #storage: NativeStorage;
  #stored: StoredVote | undefined;
  /** If the instance started with the vote that it holds. */
  #rehearsal: Rehearsal | undefined;
  #isStarting = true;
  #planner: Planner | undefined;
  #floor: Timestamp | undefined;
  #hasSetPragma = false;
  #changes = 0;
  #totalChanges: number | undefined;
  /** What ordinary calls have given to `afterCommit` in this turn. */
  readonly #hooks: (() => unknown)[] = [];

  constructor(ctx: DurableObjectState, owner: StoreOwner) {
    this.#ctx = ctx;
    this.#owner = owner;
    this.#storage = new NativeStorage(ctx.storage);
    this.#stored = readVote(this.#storage);
    this.#rehearsal = this.#stored && new Rehearsal(this.#storage, ctx.storage);
    interceptStorage(ctx.storage, this);
  }

  get vote(): ObjectVote<Write> | undefined {
    return this.#stored?.vote;
  }

  /** The constructor has ended, and all that it gave to `blockConcurrencyWhile`. What writes from now on has a caller. */
  noteStarted(): void {
    this.#isStarting = false;
  }

  /** Whether the constructor is still at work, on storage that keeps none of its writes. */
  get isRehearsing(): boolean {
    return this.#isStarting && this.#rehearsal !== undefined;
  }

  /** The constructor has not done all its work, so the instance has to end with the vote. */
  abandonRehearsal(): void {
    if (this.#rehearsal !== undefined) this.#rehearsal.hasWritten = true;
  }

  intercept(operation: Operation, args: unknown[], native: NativeMethod): unknown {
    if (this.capture !== undefined) return this.capture.intercept(operation, args, native);
    if (this.#stored !== undefined || this.isEnding) return this.#whileHeld(operation, args, native);
    if (operation === "storage.transactionSync") return this.#ordinaryTransaction(() => native(...args));
    if (operation === "storage.deleteAll" || (operation === "sql.exec" && UNCOUNTED.test(String(args[0])))) {
      this.#changes++;
      this.#planner = undefined;
      this.#hasSetPragma ||= maySetPragma(String(args[0]));
    }
    if (operation === "storage.setAlarm") this.alarmChange = { atMs: Number(args[0]) };
    if (operation === "storage.deleteAlarm" || operation === "storage.deleteAll") this.alarmChange = { atMs: null };
    return native(...args);
  }

  afterCommit(hook: () => unknown): void {
    if (this.capture !== undefined) this.capture.hooks.push(hook);
    else if (this.#hooks.push(hook) === 1)
      queueMicrotask(() => {
        const hooks = this.#hooks.splice(0);
        // A constructor whose writes are discarded gives its hooks again in the next instance.
        if (!this.#rehearsal?.hasWritten) for (const due of hooks) runHook({ runtime }, due);
      });
  }

  /** Has the alarm fire again, though a vote is held. A commit that sets or deletes it has the last word. */
  putOffAlarm(delayMs: number): void {
    this.#own(() => this.#storage.setAlarm(runtime.nowMs() + delayMs));
  }

  changes(): number {
    const total = this.#storage.totalChanges();
    if (total !== (this.#totalChanges ?? total)) this.#changes++;
    this.#totalChanges = total;
    return this.#changes;
  }

  floor(): Timestamp {
    this.#floor ??= readFloor(this.#storage);
    return this.#floor;
  }

  trial(earlier: Effects<Write>, invocation: Invocation): Trial<Write> | Rejected {
    const storage = this.#storage;
    this.#planner ??= new Planner(storage);
    const capture = new Capture(storage, this.#planner, earlier.bytes, this.#owner.hasAlarmHandler());
    const after = <T>(writes: readonly Write[], body: () => T): T =>
      this.#own(() =>
        storage.rolledBack(() => {
          replay(storage, writes);
          return body();
        }),
      );
    const { completion, rows } = after(earlier.writes, () => this.#run(capture, invocation));
    if (rows !== undefined) {
      // Whatever the recording has missed must show now, and not when the commit can no longer be refused.
      const replayed = attempt(() => after([...earlier.writes, ...capture.writes], () => capture.probe()));
      if (replayed.hasThrown || replayed.value !== rows) {
        const cause = replayed.hasThrown ? messageOf(replayed.error) : "they come out differently";
        capture.refuse(new Refused(`its rows cannot be reproduced exactly (${cause})`));
      }
    }
    if (capture.refusal !== undefined) {
      const { code, message } = capture.refusal;
      return {
        kind: "rejected",
        refusal: { code, message: `${quote(invocation.method)} cannot be part of a transaction: ${message}` },
      };
    }
    const { writes, bytes, hooks } = completion.hasThrown ? NO_EFFECTS : capture;
    return { kind: "tried", completion, writes, bytes, hooks };
  }

  hold(vote: ObjectVote<Write>): void {
    const stored: StoredVote = { format: 1, vote, pragmas: this.#hasSetPragma ? readPragmas(this.#storage) : null };
    this.#own(() => this.#storage.kv.put(VOTE_KEY, stored));
    this.#stored = stored;
  }

  release(version: Timestamp | null): void {
    const storage = this.#storage;
    const rehearsal = this.#rehearsal;
    const writes = version === null ? [] : (this.vote?.writes ?? []);
    const pragmas = (rehearsal && (this.#stored?.pragmas ?? (rehearsal.hasWritten && DEFAULT_PRAGMAS))) || [];
    const atMs = lastAlarmIn(writes);
    this.#own(() => {
      if (writes.length > 0) restorePragmas(storage, pragmas);
      storage.atomically(() => {
        replay(storage, writes);
        storage.kv.delete(VOTE_KEY);
        if (version !== null) writeMark(storage, "floor", version);
      });
      if (atMs !== undefined) atMs === null ? storage.deleteAlarm() : storage.setAlarm(atMs);
    });
    if (atMs !== undefined) this.alarmChange = { atMs };
    this.#floor = version ?? this.#floor;
    this.#stored = undefined;
    if (pragmas.length > 0 || this.#own(() => rehearsal?.reads.isChangedBy(writes))) this.#end();
    else this.#rehearsal = undefined;
  }

  fence(floor: Timestamp): void {
    // SQLite skips the write of a row that has not changed, so a floor that stays would be no fence.
    const [name, value] = floor > this.floor() ? (["floor", floor] as const) : (["fence", runtime.newId()] as const);
    this.#own(() => writeMark(this.#storage, name, value));
    this.#floor = Math.max(floor, this.floor());
  }

  #run(capture: Capture, invocation: Invocation): { completion: Completion; rows: string | undefined } {
    this.capture = capture;
    const completion = attempt(() => this.#owner.invoke(invocation));
    // A getter among the results may still use storage.
    const copy = attempt(() => structuredClone(completion));
    this.capture = undefined;
    if (completion.hasThrown) {
      const error = new Error(messageOf(completion.error));
      return { completion: copy.hasThrown ? { hasThrown: true, error } : (copy.value as Completion), rows: undefined };
    }
    if (copy.hasThrown) capture.refuse(new Refused(`it returns something that is not data (${messageOf(copy.error)})`));
    capture.checkDeferredKeys();
    return {
      completion: copy.hasThrown ? completion : (copy.value as Completion),
      rows: capture.refusal ? undefined : capture.probe(),
    };
  }

  /** Makes writes that are not the owner's, and so do not change the object's version. */
  #own<T>(write: () => T): T {
    this.changes();
    try {
      return write();
    } finally {
      this.#totalChanges = this.#storage.totalChanges();
    }
  }

  /** It throws even for an asynchronous method: a `put` that nobody awaits must not fail unheard. */
  #whileHeld(operation: Operation, args: unknown[], native: NativeMethod): unknown {
    if (this.#isStarting && this.#rehearsal !== undefined) return this.#rehearsal.intercept(operation, args, native);
    this.#owner.onBlocked();
    const cure = "try again, or await this.storageReady() after a long await";
    throw new ObjectBusy(
      "unavailable",
      `a transaction is committing at this object, so its storage cannot be used; ${cure}`,
    );
  }

  #ordinaryTransaction(transaction: () => unknown): unknown {
    const { length } = this.#hooks;
    try {
      return transaction();
    } catch (error) {
      this.#hooks.length = length;
      throw error;
    }
  }

  #end(): void {
    this.isEnding = true;
    const restart = (): void =>
      this.#ctx.abort("the object restarts, as it was constructed while a transaction was committing; try again");
    void this.#ctx.storage.sync().then(restart);
  }
}
