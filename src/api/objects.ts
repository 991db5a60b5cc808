/** A user's own Durable Objects in a transaction, as the client and the gateway both see them. None of it goes over HTTP. */
import type { KeySet, Refusal } from "./requests.ts";
import type { Timestamp } from "./time.ts";
import type { Jurisdiction, Owner } from "./wire.ts";

/** Finds an object from anywhere. Only its own namespace accepts the id, so that needs no name. */
export interface ObjectRef {
  readonly id: string;
  /** An object that is woken by its id alone does not know its name. */
  readonly name?: string | undefined;
  readonly jurisdiction?: Jurisdiction | undefined;
  /** For people: its binding and its name, as in `ACCOUNT/ada`. */
  readonly label: string;
}

/** What a transaction has seen of an object. */
export interface ObjectView {
  /** It changes with every write to the object, and with every restart. */
  readonly version: string;
  /** Names the transaction's writes so far, which the object keeps in memory. Null if it has made none. */
  readonly draft: string | null;
}

export interface TouchedObject extends ObjectView {
  readonly object: ObjectRef;
}

/** Who is calling an object, and what it has read so far. */
export interface Caller {
  readonly seen: ObjectView | undefined;
  /** The snapshot of the keys that it has read, or 0. */
  readonly readAt: Timestamp;
  /** Who is to have a lease on the object, if anybody. */
  readonly owner: Owner | undefined;
}

export interface Invocation {
  readonly method: string;
  readonly args: readonly unknown[];
}

/** What a method returned, or threw. */
export type Completion =
  { readonly hasThrown: false; readonly value: unknown } | { readonly hasThrown: true; readonly error: unknown };

export interface CallResult extends ObjectView {
  readonly completion: Completion;
  /** Whatever has committed at the object, or been read together with it, is at or before this time. */
  readonly floor: Timestamp;
}

/** What a transport adds if it can reach objects. Each call is tried until it has an answer or its time is up. */
export interface ObjectLink {
  /** Throws if the namespace or the name is none. */
  resolve(namespace: unknown, name: unknown): ObjectRef;
  /** Runs a method and rolls it back. Undefined if the object is no longer as the caller has seen it. */
  call(object: ObjectRef, invocation: Invocation, caller: Caller): Promise<CallResult | undefined>;
  /** Whether the object is unchanged, with no commit pending that could change it. */
  check(touched: TouchedObject, readAt: Timestamp): Promise<boolean>;
  /** Whether the instance that answered is still the object's own. It takes a write to find out. */
  confirm(touched: TouchedObject): Promise<boolean>;
  /** A fresh snapshot at or after `floor`, in which `read` is as it was at `since`, or else the key that has changed. */
  advance(read: KeySet, since: Timestamp | undefined, floor: Timestamp): Promise<Timestamp | Refusal>;
  /** Best effort, as a lease ends by itself. */
  notify(kind: "renew" | "release", objects: readonly ObjectRef[], owner: Owner): Promise<void>;
}

export function objectChanged(label: string): Refusal {
  return {
    code: "check_failed",
    message: `the object ${label} was written or restarted after it was read`,
    key: label,
  };
}
