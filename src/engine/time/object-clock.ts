import { messageOf } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import { micros, type Timestamp } from "../../api/time.ts";
import { sharedWithinTurn, within } from "../../runtime/runtime.ts";
import { hostReading, type Reading } from "../host/clock.ts";
import type { ObjectHost } from "../host/host.ts";

/** What a Durable Object can know of the time, given that its own clock may lag without bound. */
export class ObjectClock {
  readonly #host: ObjectHost;
  #last: { reading: Reading; localMs: number } | undefined;

  /** Asks the timestamp worker. Gives undefined if it does not know or does not answer. */
  readonly refresh: () => Promise<Reading | undefined> = sharedWithinTurn(async () => {
    const { runtime, clock, tuning } = this.#host;
    try {
      const reading = await within(runtime, tuning.parkMs, clock.read());
      if (reading === undefined || "reason" in reading) return undefined;
      this.#last = { reading, localMs: runtime.nowMs() };
      return reading;
    } catch (error) {
      runtime.log("clock_unreachable", { error: messageOf(error) });
      return undefined;
    }
  });

  constructor(host: ObjectHost) {
    this.#host = host;
  }

  /** A time that has passed, if the local clock is within ε. Gateways use it to catch one that is not. */
  get earliest(): Timestamp {
    return hostReading(this.#host.runtime.nowMs(), this.#host.epsilonMs).earliest;
  }

  /** A guess at `earliest`, corrected by the last fresh reading. Good for scheduling, and for nothing that must be true. */
  get estimate(): Timestamp {
    if (this.#last === undefined) return this.earliest;
    return this.#last.reading.earliest + micros(this.#host.runtime.nowMs() - this.#last.localMs);
  }

  /**
   * Whether a stamp is believable. One from a clock that is hours fast would raise the floor, and make
   * every later commit wait those hours out. A "no" may only mean that this clock lags: refresh, and ask again.
   */
  isPlausible(stamp: Timestamp): boolean {
    const width = this.#last
      ? this.#last.reading.latest - this.#last.reading.earliest
      : 2 * micros(this.#host.epsilonMs);
    return stamp <= this.estimate + width + micros(LIMITS.clockLeadMs);
  }
}
