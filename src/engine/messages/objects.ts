/** What only a user's own objects are sent. They also take the prepares, decisions and leases of `commit.ts`. */

import type { CallResult, Invocation, ObjectRef, ObjectView } from "../../api/objects.ts";
import type { Owner } from "../../api/wire.ts";
import type { Address, Done, Rejected } from "./common.ts";

/** Runs a method after the draft's writes, and rolls both back. A repeat makes another draft, which nobody names. */
export interface CallMessage extends Invocation {
  readonly kind: "call";
  readonly seen: ObjectView | undefined;
  /** The transaction that is to have a lease on the object. */
  readonly owner: Owner | undefined;
}

/** `check` asks if the object still has this version. `confirm` asks if the instance that gave it is the current one. */
export interface VersionMessage {
  readonly kind: "check" | "confirm";
  readonly version: string;
}

/** Is answered once the object holds no vote for the commit with this id. */
export interface SettleMessage {
  readonly kind: "settle";
  readonly id: string;
}

export interface Changed {
  readonly kind: "changed";
}

export interface ObjectAnswers {
  call: (CallResult & { readonly kind: "called" }) | Changed | Rejected;
  check: Done | Changed;
  confirm: Done | Changed;
  settle: Done;
}

export function objectAddress({ id, name, jurisdiction, label }: ObjectRef): Address {
  return { role: "object", name: label, region: null, jurisdiction, object: { id, name } };
}
