/** What only a user's own objects are sent. They also take the prepares, decisions and leases of `commit.ts`. */

import type { Caller, CallResult, Invocation, ObjectRef } from "../../api/objects.ts";
import type { Address, Done, Rejected } from "./common.ts";

/** Runs a method after the draft's writes, and rolls both back. A repeat makes another draft, which nobody names. */
export interface CallMessage extends Invocation, Caller {
  readonly kind: "call";
}

/** Asks whether the object still has this version. */
export interface CheckMessage extends Pick<Caller, "readAt"> {
  readonly kind: "check";
  readonly version: string;
}

/** Asks whether the instance that gave out this version is still the object's own. */
export interface ConfirmMessage {
  readonly kind: "confirm";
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
