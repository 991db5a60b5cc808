import type { Caller, CallResult, Invocation, ObjectLink, ObjectRef, TouchedObject } from "../../api/objects.ts";
import type { KeySet, Refusal } from "../../api/requests.ts";
import type { Timestamp } from "../../api/time.ts";
import type { Owner } from "../../api/wire.ts";
import { Deadline } from "../../runtime/deadline.ts";
import { readSynchronized } from "../host/clock.ts";
import type { Host } from "../host/host.ts";
import type { RpcClient } from "../host/rpc-client.ts";
import type { Setback } from "../messages/common.ts";
import { objectAddress } from "../messages/objects.ts";
import type { Answer, ObjectMessage } from "../messages/protocol.ts";
import { waitUntilPast } from "../time/commit-wait.ts";
import { awaitFuture } from "./future.ts";
import { firstChange, leaseMessage } from "./locking.ts";
import type { Router } from "./router.ts";
import { refusalError, SetbackError } from "./setbacks.ts";

/** The gateway's side of a transaction's calls to a user's own objects. The client's `ObjectReads` says when each is made. */
export class ObjectPath implements Omit<ObjectLink, "resolve"> {
  readonly #host: Host;
  readonly #rpc: RpcClient;
  readonly #router: Router;
  readonly #database: string;
  readonly #timeoutMs: number;

  constructor(host: Host, rpc: RpcClient, router: Router, database: string, timeoutMs: number) {
    this.#host = host;
    this.#rpc = rpc;
    this.#router = router;
    this.#database = database;
    this.#timeoutMs = Math.min(timeoutMs, host.tuning.commitTimeoutMs);
  }

  async call(object: ObjectRef, { method, args }: Invocation, caller: Caller): Promise<CallResult | undefined> {
    const answer = await this.#ask(object, { kind: "call", method, args, ...caller });
    if (answer.kind !== "rejected") return answer.kind === "called" ? answer : undefined;
    const { refusal } = answer;
    throw refusalError({ ...refusal, message: `${object.label}: ${refusal.message}`, key: object.label });
  }

  async check({ object, version }: TouchedObject, readAt: Timestamp): Promise<boolean> {
    return (await this.#ask(object, { kind: "check", version, readAt })).kind === "done";
  }

  async confirm({ object, version }: TouchedObject): Promise<boolean> {
    return (await this.#ask(object, { kind: "confirm", version })).kind === "done";
  }

  async advance(read: KeySet, since: Timestamp | undefined, floor: Timestamp): Promise<Timestamp | Refusal> {
    const { runtime, clock, tuning } = this.#host;
    const reading = await readSynchronized(clock);
    const at = Math.max(reading.latest, floor, since ?? 0);
    await awaitFuture(runtime, "an object's last commit", at, reading);
    if (since === undefined) return at;
    const change = await this.#router.route({ database: this.#database, stamp: at }, this.#deadline(), (route) =>
      firstChange(route, read, { since, stamp: at, at }),
    );
    // The news of a change reveals it, and may be what the transaction ends with.
    if (change !== undefined)
      await waitUntilPast(this.#host, at, reading, new Deadline(runtime, tuning.requestTimeoutMs));
    return change ?? at;
  }

  async notify(kind: "renew" | "release", objects: readonly ObjectRef[], owner: Owner): Promise<void> {
    await this.#tell(objects, leaseMessage(kind, owner), this.#host.tuning.parkMs / 2);
  }

  /** Waits a while for the objects to be rid of their votes on a commit. One of them may be running the transaction. */
  async settle(objects: readonly TouchedObject[], id: string): Promise<void> {
    const refs = objects.map(({ object }) => object);
    await this.#tell(refs, { kind: "settle", id }, Math.min(this.#timeoutMs, this.#host.tuning.callTimeoutMs));
  }

  #tell(objects: readonly ObjectRef[], message: ObjectMessage, timeoutMs: number): Promise<unknown> {
    const deadline = new Deadline(this.#host.runtime, timeoutMs);
    return Promise.all(objects.map((object) => this.#rpc.ask(objectAddress(object), message, deadline)));
  }

  async #ask<M extends ObjectMessage>(object: ObjectRef, message: M): Promise<Exclude<Answer<M>, Setback>> {
    const answer: Answer = await this.#rpc.ask(objectAddress(object), message, this.#deadline());
    if (answer.kind === "setback") throw new SetbackError(`call ${object.label}`, answer);
    return answer as Exclude<Answer<M>, Setback>;
  }

  #deadline(): Deadline {
    return new Deadline(this.#host.runtime, this.#timeoutMs);
  }
}
