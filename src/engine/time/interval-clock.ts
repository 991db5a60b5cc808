import { messageOf } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import { micros } from "../../api/time.ts";
import { Deadline } from "../../runtime/deadline.ts";
import { type Runtime, sleep, within } from "../../runtime/runtime.ts";
import {
  CLOCK_STEP,
  type Clock,
  hostReading,
  type Reading,
  UNSYNCHRONIZED,
  type Unsynchronized,
} from "../host/clock.ts";
import { SOURCES } from "../host/tuning.ts";
import { agreement } from "./marzullo.ts";
import { offsetsAt, type Sample, type SourceAnswer, sampleOf } from "./sample.ts";

export interface TimeSource {
  /** Safe to show: it holds no credentials. */
  readonly name: string;
  ask(): Promise<SourceAnswer>;
}

/** How often a request looks in on a poll that another request is running. */
const LOOK_IN_MS = 5;

/**
 * The timestamp worker's clock: the host's ± ε, or with sources, whatever a majority of them agree on.
 * Its `latest` is sound only in a fresh invocation. Sources are polled by requests, never by a timer.
 */
export class IntervalClock implements Clock {
  readonly #runtime: Runtime;
  readonly #epsilonMs: number;
  readonly #sources: readonly TimeSource[];
  readonly #samples = new Map<TimeSource, Sample>();
  readonly #failures = new Map<TimeSource, string>();
  #polledAtMs = Number.NEGATIVE_INFINITY;
  #poll: Deadline | undefined;

  constructor(runtime: Runtime, epsilonMs: number, sources: readonly TimeSource[]) {
    this.#runtime = runtime;
    this.#epsilonMs = epsilonMs;
    this.#sources = sources;
  }

  async read(): Promise<Reading | Unsynchronized> {
    if (this.#sources.length === 0) return hostReading(this.#runtime.nowMs(), this.#epsilonMs);

    const pauseMs = "reason" in this.#select() ? SOURCES.repollMs : SOURCES.pollMs;
    if (Math.abs(this.#runtime.nowMs() - this.#polledAtMs) >= pauseMs) await this.#pollSources();

    // Another request's poll cannot be awaited: its promise dies if that request is cancelled.
    const poll = this.#poll;
    while (poll?.hasPassed === false && "reason" in this.#select()) await sleep(this.#runtime, LOOK_IN_MS);
    return this.#select();
  }

  async #pollSources(): Promise<void> {
    const poll = new Deadline(this.#runtime, SOURCES.timeoutMs);
    this.#poll = poll;
    this.#polledAtMs = this.#runtime.nowMs();
    await Promise.all(this.#sources.map((source) => this.#sample(source)));
    poll.cancel();
  }

  async #sample(source: TimeSource): Promise<void> {
    try {
      const sentMs = this.#runtime.nowMs();
      const answer = await within(this.#runtime, SOURCES.timeoutMs, source.ask());
      if (answer === undefined) throw new Error(`no answer in ${SOURCES.timeoutMs} ms`);
      this.#samples.set(source, sampleOf(sentMs, answer, this.#runtime.nowMs()));
      this.#failures.delete(source);
    } catch (error) {
      // Its last sample stays in the vote, widening, until it is too old.
      this.#failures.set(source, messageOf(error));
      this.#runtime.log("time_source_failed", { source: source.name, error: messageOf(error) });
    }
  }

  #select(): Reading | Unsynchronized {
    const hostMs = this.#runtime.nowMs();
    const votes = [...this.#samples.values()].flatMap((sample) => {
      const offsets = offsetsAt(sample, hostMs);
      return offsets === undefined ? [] : [{ ...offsets, stratum: sample.stratum }];
    });
    // A majority of those configured, not of those that answered: a liar must not win by being the only one left.
    const quorum = Math.floor(this.#sources.length / 2) + 1;
    const agreed = agreement(votes, quorum);
    if (agreed === undefined) return this.#unsynchronized(`no ${quorum} of the ${this.#sources.length} sources agree`);
    if (agreed.high - agreed.low > 2 * micros(LIMITS.epsilonMs)) {
      return this.#unsynchronized(`the sources agree only to within more than ${LIMITS.epsilonMs} ms`);
    }
    const agreeing = votes.filter(({ low, high }) => low <= agreed.high && high >= agreed.low);
    return {
      earliest: micros(hostMs) + Math.floor(agreed.low),
      latest: micros(hostMs) + Math.ceil(agreed.high) + CLOCK_STEP,
      stratum: Math.min(...agreeing.map(({ stratum }) => stratum)) + 1,
      hostMs,
    };
  }

  #unsynchronized(reason: string): Unsynchronized {
    const failures = [...this.#failures].map(([source, failure]) => `; ${source.name}: ${failure}`);
    return { stratum: UNSYNCHRONIZED, reason: reason + failures.join("") };
  }
}
