import { TidemarkError } from "../../../src/api/errors.ts";
import type { Timestamp } from "../../../src/api/time.ts";
import type { Operations, Transport } from "../../../src/client/transport.ts";
import type { Clock } from "../../../src/engine/host/clock.ts";
import type { Scheduler } from "../world/scheduler.ts";

/** One sending of a request. Times that end in `At` are true time. */
export interface Copy {
  readonly operation: keyof Operations;
  readonly body: { readonly id?: string; readonly at?: Timestamp };
  /** Whether it is of a commit that an earlier copy may have applied. */
  readonly isResend: boolean;
  readonly sentAt: number;
  /** When it reached a gateway, and that one's stamp just then. */
  arrival?: { readonly at: number; readonly stamp: Timestamp };
  /** When the gateway answered that it was done, whether or not the client heard. */
  servedAt?: number;
  /** Whether the client was told that it wrote nothing. */
  isRefused?: boolean;
}

/** Follows each copy of each request from its client to its gateway. It does not take the client's word for what is a resend. */
export class Copies {
  readonly all: Copy[] = [];
  readonly #scheduler: Scheduler;
  /** A copy has a signal of its own. */
  readonly #bySignal = new WeakMap<AbortSignal, Copy>();

  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler;
  }

  ofCommit(id: string | undefined): Copy[] {
    return this.all.filter(({ operation, body }) => operation === "commit" && body.id === id);
  }

  atClient(transport: Transport): Transport {
    return async (...request) => {
      const [operation, text, signal] = request;
      const body = JSON.parse(text ?? "{}");
      const isResend = operation === "commit" && this.ofCommit(body.id).some(({ isRefused }) => !isRefused);
      const copy: Copy = { operation, body, isResend, sentAt: this.#scheduler.now };
      this.all.push(copy);
      this.#bySignal.set(signal, copy);
      try {
        return await transport(...request);
      } catch (error) {
        copy.isRefused = !signal.aborted && error instanceof TidemarkError && error.code !== "outcome_unknown";
        throw error;
      }
    };
  }

  atGateway(transport: Transport, clock: Clock): Transport {
    return async (...request) => {
      const copy = this.#bySignal.get(request[2]);
      const reading = await clock.read();
      if (copy && "latest" in reading) copy.arrival = { at: this.#scheduler.now, stamp: reading.latest };
      const answer = await transport(...request);
      if (copy) copy.servedAt = this.#scheduler.now;
      return answer;
    };
  }
}
