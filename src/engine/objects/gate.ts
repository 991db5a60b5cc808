import { TidemarkError } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import { Deadline } from "../../runtime/deadline.ts";
import type { Host } from "../host/host.ts";

/** An ordinary call could not be served because of a transaction. It may be made again. */
export class ObjectBusy extends TidemarkError {}

interface QueuedCall {
  readonly start: () => void;
  readonly bytes: number;
  cancelTimer: () => void;
}

export interface GateListener {
  /** The gate has something new to say: a call waits, those that were let in have started, or the last has ended. */
  onChange(): void;
  /** A call has waited for `objectPatienceMs`. */
  onImpatient(): void;
}

/** Where an object's ordinary calls wait while a transaction has it. They go on in the order that they came. */
export class Gate {
  readonly #host: Host;
  readonly #listener: GateListener;
  readonly #queue: QueuedCall[] = [];
  /** For each call that is between two awaits, what is left of its grace. */
  readonly #running = new Set<Deadline>();
  #bytes = 0;
  #admitting = 0;
  #isShut = false;

  constructor(host: Host, listener: GateListener) {
    this.#host = host;
    this.#listener = listener;
  }

  /** Whether a call may start at once, and need not `enter`. */
  get isOpen(): boolean {
    return !this.#isShut && this.#queue.length === 0;
  }

  get waiting(): number {
    return this.#queue.length;
  }

  /** Calls are being let in, and until they have started no transaction may have the object. */
  get isAdmitting(): boolean {
    return this.#admitting > 0;
  }

  /** How much longer a prepare should wait for the calls that are under way. */
  get graceMs(): number {
    let longest = 0;
    for (const grace of this.#running) longest = Math.max(longest, grace.remainingMs);
    return longest;
  }

  shut(): void {
    this.#isShut = true;
  }

  open(): void {
    this.#isShut = false;
    this.admit();
  }

  /**
   * Lets in the calls that are waiting now. Each starts from a timer of its own, and so behind the platform's input gate.
   * Started together, two calls that each read, await and write would lose an update that they never could before.
   */
  admit(): void {
    if (this.isAdmitting || this.#queue.length === 0) return;
    const { runtime } = this.#host;
    this.#admitting = this.#queue.length + 1;
    for (const call of this.#queue) {
      call.cancelTimer();
      runtime.setTimer(0, () => {
        this.#admitting--;
        this.#remove(0)?.start();
      });
    }
    runtime.setTimer(0, () => {
      this.#admitting--;
      this.#listener.onChange();
    });
  }

  /** Makes `call` when its turn comes. `bytes` is the size of its arguments. */
  enter<T>(call: () => T | Promise<T>, bytes = 0): Promise<T> {
    const { runtime, tuning } = this.#host;
    const isFull = this.#queue.length >= LIMITS.objectWaitingCalls || this.#bytes >= LIMITS.objectWaitingBytes;
    if (isFull)
      return Promise.reject(new ObjectBusy("overloaded", `${this.waiting} calls are waiting for a transaction`));
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        this.#remove(this.#queue.indexOf(queued));
        reject(new ObjectBusy("unavailable", "the object is held by a transaction whose outcome it cannot learn yet"));
      };
      const losePatience = (): void => {
        queued.cancelTimer = runtime.setTimer(LIMITS.objectWaitMs - tuning.objectPatienceMs, giveUp);
        this.#listener.onImpatient();
      };
      const start = (): void => resolve((async () => call())());
      const queued: QueuedCall = { start, bytes, cancelTimer: runtime.setTimer(tuning.objectPatienceMs, losePatience) };
      this.#queue.push(queued);
      this.#bytes += bytes;
      this.#listener.onChange();
    });
  }

  /** Counts a call as under way until its result settles. */
  track<T>(result: Promise<T>): Promise<T> {
    const { runtime, tuning } = this.#host;
    const grace = new Deadline(runtime, tuning.objectGraceMs);
    this.#running.add(grace);
    return result.finally(() => {
      this.#running.delete(grace);
      // Whoever awaits this call within the object has yet to go on, and a timer lets it.
      if (this.#isShut && this.#running.size === 0) runtime.setTimer(0, () => this.#listener.onChange());
    });
  }

  #remove(index: number): QueuedCall | undefined {
    const [call] = this.#queue.splice(index, 1);
    this.#bytes -= call?.bytes ?? 0;
    return call;
  }
}
