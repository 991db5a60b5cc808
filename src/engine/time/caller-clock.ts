import { messageOf, TidemarkError } from "../../api/errors.ts";
import { micros } from "../../api/time.ts";
import { type Runtime, sharedWithinTurn } from "../../runtime/runtime.ts";
import { type Clock, earliestAt, type Reading, type Unsynchronized } from "../host/clock.ts";
import { SOURCES, type Tuning } from "../host/tuning.ts";
import { isUsableAge } from "./sample.ts";

/**
 * The clock of library code inside somebody's Worker or object, whose own may have fallen behind.
 *
 * It asks the timestamp worker. The platform caps the Worker invocations of one request, so calls made
 * together share a reading, and when the timestamp worker cannot be called the local clock stands in,
 * on the assumption that it has lost at most `fallbackLagMs` since it was last compared.
 */
export class CallerClock implements Clock {
  readonly read: () => Promise<Reading | Unsynchronized> = sharedWithinTurn(() => this.#read());
  readonly #runtime: Runtime;
  readonly #tuning: Tuning;
  readonly #remote: Clock;
  readonly #local: Clock;
  #last: { reading: Reading; localMs: number } | undefined;

  /** `remote` must answer or fail within a bounded time. */
  constructor(runtime: Runtime, tuning: Tuning, clocks: { remote: Clock; local: Clock }) {
    this.#runtime = runtime;
    this.#tuning = tuning;
    this.#remote = clocks.remote;
    this.#local = clocks.local;
  }

  async #read(): Promise<Reading | Unsynchronized> {
    try {
      const localMs = this.#runtime.nowMs();
      const reading = await this.#remote.read();
      this.#last = undefined;
      if ("reason" in reading) return reading;
      // `earliest` is carried forward on the local clock. If that is ahead of the worker's, the lead is not time passing.
      this.#last = { reading: { ...reading, hostMs: Math.max(reading.hostMs, this.#runtime.nowMs()) }, localMs };
      return this.#last.reading;
    } catch (error) {
      if (error instanceof TidemarkError && error.code === "misconfigured") throw error;
      this.#runtime.log("clock_fallback", { error: messageOf(error) });
      return this.#fallBack();
    }
  }

  async #fallBack(): Promise<Reading | Unsynchronized> {
    const reading = this.#extrapolate() ?? (await this.#local.read());
    return "reason" in reading ? reading : { ...reading, latest: reading.latest + micros(this.#tuning.fallbackLagMs) };
  }

  /** The last reading carried forward, which keeps whatever lag it revealed. */
  #extrapolate(): Reading | undefined {
    if (this.#last === undefined) return undefined;
    const { reading, localMs } = this.#last;
    const nowMs = this.#runtime.nowMs();
    const ageMs = nowMs - localMs;
    if (!isUsableAge(ageMs)) return undefined;
    return {
      earliest: earliestAt(reading, nowMs),
      latest: reading.latest + micros(Math.max(0, ageMs) * (1 + SOURCES.drift)),
      stratum: reading.stratum,
      hostMs: Math.max(nowMs, reading.hostMs),
    };
  }
}
