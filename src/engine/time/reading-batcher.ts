import { within } from "../../runtime/runtime.ts";
import type { Clock, Reading, Unsynchronized } from "../host/clock.ts";
import type { Host } from "../host/host.ts";
import type { KeepAlive } from "../host/keep-alive.ts";

/** A request, whose `clock` calls the timestamp worker. */
type Caller = Pick<Host, "runtime" | "tuning" | "clock">;

type Answer = Reading | Unsynchronized;

/** How long a sharer waits, in `batchWaitMs`. With less, those in a busy isolate give up on a carrier that is only slow. */
const SHARER_WAITS = 5;

/** The requests that wait for a reading which has not been asked for yet. */
interface PendingReading {
  /** Tells the first of them, the carrier, to ask. */
  readonly ask: () => void;
  /** The rest. Each is given undefined if the carrier's call fails. */
  readonly sharers: ((answer: Answer | undefined) => void)[];
}

/**
 * Lets the requests of one isolate share their calls to the timestamp worker.
 *
 * A request never takes the reading that is in flight. That may have been taken already, and a commit may have
 * ended since with a version above its `latest`. So it waits for that call to end, or for `batchWaitMs`, and
 * shares the next with all who come before it is asked for.
 *
 * Only the timestamp worker's answer is shared. What a request makes of it, or of having none, depends on how far
 * its own clock lags, and is left to its `CallerClock`. As in `CallBatcher`, no request awaits another's promise.
 */
export class ReadingBatcher {
  #latestCall = 0;
  #isInFlight = false;
  #waiting: PendingReading | undefined;

  clockFor(caller: Caller, keepAlive: KeepAlive): Clock {
    return { read: () => this.#read(caller, keepAlive) };
  }

  #read(caller: Caller, keepAlive: KeepAlive): Promise<Answer> {
    const waiting = this.#waiting;
    if (waiting !== undefined && waiting.sharers.length < caller.tuning.batchMessages)
      return this.#share(caller, waiting);
    if (!this.#isInFlight) return this.#ask(caller);
    waiting?.ask();
    const carried = this.#carry(caller);
    keepAlive(carried.catch(() => {}));
    return carried;
  }

  async #share(caller: Caller, pending: PendingReading): Promise<Answer> {
    const shared = new Promise<Answer | undefined>((resolve) => pending.sharers.push(resolve));
    // The platform may have ended the carrier, which then tells nobody.
    const answer = await within(caller.runtime, SHARER_WAITS * caller.tuning.batchWaitMs, shared);
    if (answer !== undefined) return answer;
    this.#close(pending);
    return this.#ask(caller);
  }

  async #carry(caller: Caller): Promise<Answer> {
    const { promise: isDue, resolve: ask } = Promise.withResolvers<void>();
    const pending: PendingReading = { ask, sharers: [] };
    this.#waiting = pending;
    await within(caller.runtime, caller.tuning.batchWaitMs, isDue);
    this.#close(pending);
    let answer: Answer | undefined;
    try {
      answer = await this.#ask(caller);
      return answer;
    } finally {
      for (const resolve of pending.sharers) resolve(answer);
    }
  }

  #close(pending: PendingReading): void {
    if (this.#waiting === pending) this.#waiting = undefined;
  }

  async #ask({ clock }: Caller): Promise<Answer> {
    const call = ++this.#latestCall;
    this.#isInFlight = true;
    try {
      return await clock.read();
    } finally {
      if (this.#latestCall === call) {
        this.#isInFlight = false;
        this.#waiting?.ask();
      }
    }
  }
}
