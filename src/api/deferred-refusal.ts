import { type ErrorBody, TidemarkError } from "./errors.ts";
import type { DeferredWait } from "./wire.ts";

export interface Deferral {
  deferred: DeferredWait;
  /** A session whose requests are stamped after `deferred.until`. */
  session: string;
}

/** A failed check that is reported without commit-wait, to a caller that has asked to do the waiting. */
export class DeferredRefusal extends TidemarkError {
  readonly deferral: Deferral;

  constructor({ message, key }: { message: string; key?: string | undefined }, deferral: Deferral) {
    super("check_failed", message, { key });
    this.deferral = deferral;
  }

  override toJSON(): ErrorBody & Deferral {
    return { ...super.toJSON(), ...this.deferral };
  }
}
