import { messageOf, quote } from "../../api/errors.ts";
import type { Invocation } from "../../api/objects.ts";
import { withGroups } from "../../engine/gateway/gateway.ts";
import type { Host } from "../../engine/host/host.ts";
import { TUNING } from "../../engine/host/tuning.ts";
import { setback } from "../../engine/messages/common.ts";
import type { Batch, ObjectMessage, Reply } from "../../engine/messages/protocol.ts";
import { ObjectBusy } from "../../engine/objects/gate.ts";
import { ObjectParticipant } from "../../engine/objects/participant.ts";
import type { ParticipantHost } from "../../engine/objects/store.ts";
import { within } from "../../runtime/runtime.ts";
import { systemRuntime as runtime } from "../../runtime/system.ts";
import { objectNetwork, timestampWorker } from "../cloudflare/bindings.ts";
import { isolateOf } from "../cloudflare/isolate.ts";
import { promiseReturned } from "../cloudflare/namespaces.ts";
import { type Call, type CallGuard, guard, isFromOutside, type Method } from "./entry-points.ts";
import { Refused } from "./refused.ts";
import { SqliteStore, type StoreOwner } from "./sqlite-store.ts";
import { sizeOf, type Write } from "./write-set.ts";

/** The methods that the platform calls with events of its own. Whoever calls one awaits it, so it can always wait. */
const HANDLERS: ReadonlySet<string> = new Set([
  "fetch",
  "alarm",
  "connect",
  "webSocketMessage",
  "webSocketClose",
  "webSocketError",
]);

/** How much later an alarm fires if a transaction has kept it from its work. */
const ALARM_RETRY_MS = 1000;

/** Joins one instance of a user's class to the protocol: its storage to a `SqliteStore`, and its methods to the gate. */
export class HostedObject implements CallGuard, StoreOwner {
  readonly store: SqliteStore;
  readonly #ctx: DurableObjectState;
  readonly #env: object;
  readonly #methods: ReadonlySet<string>;
  readonly #host: ParticipantHost;
  readonly #participant: ObjectParticipant<Write>;
  #instance: object = {};
  /** How many of the object's methods are on the stack. */
  #depth = 0;

  /** It has to exist before any of the owner's constructors runs. */
  constructor(ctx: DurableObjectState, env: object, methods: ReadonlySet<string>) {
    this.#ctx = ctx;
    this.#env = env;
    this.#methods = methods;
    this.#host = hostFor(env);
    this.store = new SqliteStore(ctx, this);
    this.#participant = new ObjectParticipant(this.#host, this.store);
    if (this.store.vote !== undefined) this.#startWithVote();
  }

  attach(instance: object): void {
    this.#instance = instance;
    guard(instance, this);
  }

  async exchange(batch: Batch): Promise<Reply> {
    // With no way to ask about a vote, it could be left holding one for ever.
    const fault = batch.messages.some(({ kind }) => kind === "call") && bindingFault(this.#env);
    if (fault) return unsupported(batch, `the object's Worker ${fault}`);
    return this.#participant.exchange(batch as Batch<ObjectMessage>);
  }

  storageReady(): Promise<void> {
    const { vote, isEnding, isRehearsing } = this.store;
    // A constructor that waited would keep out the decision that it waits for.
    if (isRehearsing || (vote === undefined && !isEnding)) return Promise.resolve();
    return this.#participant.gate.enter(() => undefined);
  }

  pass(call: Call): unknown {
    const { capture } = this.store;
    if (capture !== undefined && /^\[object (Async|Generator)/.test(Object.prototype.toString.call(call.method))) {
      const cure = "remove `async`, and move what it awaits to the callback or to afterCommit";
      throw capture.refuse(new Refused(`the method ${quote(call.name)} is async; ${cure}`));
    }
    if (this.#depth > 0) return this.#run(call);
    return call.name === "alarm" ? this.#alarm(call) : this.#enter(call, () => this.#start(call));
  }

  invoke({ method: name, args }: Invocation): unknown {
    const method: unknown = Reflect.get(this.#instance, name);
    if (!this.#methods.has(name) || HANDLERS.has(name) || typeof method !== "function") {
      const missing = Object.hasOwn(this.#instance, name)
        ? "it is a field, and not a method"
        : "the class has no such method";
      const cause = HANDLERS.has(name) ? "it is a handler" : missing;
      throw this.store.capture?.refuse(new Refused(cause));
    }
    const result = this.#run({ instance: this.#instance, method: method as Method, args: [...args] });
    // Nothing else would stop it from writing for real, once it went on after the rollback.
    if (result instanceof Promise) this.#ctx.abort(promiseReturned(name));
    return result;
  }

  hasAlarmHandler(): boolean {
    return typeof Reflect.get(this.#instance, "alarm") === "function";
  }

  onBlocked(): void {
    this.#participant.voter.noteWaiter();
  }

  #enter(call: Call, start: () => unknown): unknown {
    const { gate } = this.#participant;
    if (gate.isOpen || !(HANDLERS.has(call.name) || isFromOutside(call))) return start();
    return gate.enter(
      start,
      call.args.reduce<number>((bytes, arg) => bytes + sizeOf(arg), 0),
    );
  }

  #start(call: Call): unknown {
    const result = this.#run(call);
    return result instanceof Promise ? this.#participant.gate.track(result) : result;
  }

  #run({ instance, method, args }: Pick<Call, "instance" | "method" | "args">): unknown {
    this.#depth++;
    try {
      return method.apply(instance, args);
    } finally {
      this.#depth--;
    }
  }

  /** The platform drops an alarm that keeps failing, so one that a transaction was in the way of is set again. */
  async #alarm(call: Call): Promise<unknown> {
    const { store } = this;
    const before = store.alarmChange;
    const isCalledOff = (): boolean =>
      store.alarmChange !== before && (store.alarmChange?.atMs ?? Number.POSITIVE_INFINITY) > runtime.nowMs();
    try {
      return await this.#enter(call, () => (isCalledOff() ? undefined : this.#start(call)));
    } catch (error) {
      if (!(error instanceof ObjectBusy) || store.alarmChange !== before) throw error;
      return store.putOffAlarm(ALARM_RETRY_MS);
    }
  }

  /**
   * The vote is asked about ahead of the owner's own `blockConcurrencyWhile`, which can then migrate for real. The
   * wait is short, since it also keeps out the decision that the coordinator is sending.
   */
  #startWithVote(): void {
    const ctx = this.#ctx;
    const block = ctx.blockConcurrencyWhile.bind(ctx);
    let blocks = 0;
    ctx.blockConcurrencyWhile = async <T>(callback: () => Promise<T>): Promise<T> => {
      blocks++;
      const done = await block(async () => {
        try {
          return { result: await callback() };
        } catch (error) {
          // The rehearsal may be the cause, and an object that fails to start can never hear the decision.
          if (!this.store.isRehearsing) throw error;
          return this.store.abandonRehearsal();
        } finally {
          if (--blocks === 0) this.store.noteStarted();
        }
      });
      // The instance will end without having served a call, so what was to follow a failed block is not needed.
      return done ? done.result : new Promise(() => undefined);
    };
    void ctx.blockConcurrencyWhile(() =>
      within(runtime, 2 * this.#host.tuning.recoveryMs, this.#participant.voter.inquire()),
    );
  }
}

/** Nothing is looked up until a transaction needs it, so an object whose Worker is misconfigured still serves ordinary calls. */
function hostFor(env: object): ParticipantHost {
  const direct = (): Host => ({ runtime, tuning: TUNING, clock: timestampWorker(env), network: objectNetwork(env) });
  return {
    runtime,
    tuning: TUNING,
    clock: { read: async () => timestampWorker(env).read() },
    localClock: { read: async () => isolateOf(env).clock.read() },
    network: { call: async (to, batch) => withGroups(direct(), isolateOf(env).memory).network.call(to, batch) },
  };
}

function bindingFault(env: object): string | undefined {
  try {
    isolateOf(env);
    objectNetwork(env);
    timestampWorker(env);
    return undefined;
  } catch (error) {
    return `is misconfigured: ${messageOf(error)}`;
  }
}

export function unsupported({ messages }: Batch, detail: string): Reply {
  return { answers: messages.map(() => setback("unsupported", detail)) };
}
