import type { Host } from "../host/host.ts";
import type { Point } from "../messages/group.ts";
import { compare } from "./raft.ts";

/** The group's output gate: what leaves the leader waits here until the entries before it are committed. */
export class OutputGate {
  readonly #host: Host;
  readonly #onStall: () => void;
  /** In the order of their points. */
  readonly #waiting: { point: Point; passed: PromiseWithResolvers<void> }[] = [];
  #cancelTimer: (() => void) | undefined;

  /** `onStall` is called if something has waited for too long with no sign of progress. */
  constructor(host: Host, onStall: () => void) {
    this.#host = host;
    this.#onStall = onStall;
  }

  get isHolding(): boolean {
    return this.#waiting.length > 0;
  }

  wait(point: Point): Promise<void> {
    const last = this.#waiting.at(-1);
    if (last !== undefined && compare(last.point, point) === 0) return last.passed.promise;
    const passed = Promise.withResolvers<void>();
    this.#waiting.push({ point, passed });
    if (last === undefined) this.noteProgress();
    return passed.promise;
  }

  open(committed: Point): void {
    const count = this.#waiting.findLastIndex(({ point }) => compare(point, committed) <= 0) + 1;
    for (const { passed } of this.#waiting.splice(0, count)) passed.resolve();
    if (count > 0) this.noteProgress();
  }

  noteProgress(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = this.isHolding
      ? this.#host.runtime.setTimer(this.#host.tuning.stallMs, this.#onStall)
      : undefined;
  }

  /** Nothing that is waiting will ever leave, as when an object is reset. */
  shut(): void {
    this.#waiting.length = 0;
    this.noteProgress();
  }
}
