import { at, entry, groupBy } from "../collections.ts";
import type { Operation } from "../history.ts";
import type { Precedence } from "../problem.ts";

/** Happens-before, as a vector clock for each operation. */
export class VectorClocks {
  /** Whether something happened before itself, in which case not every operation has a clock. */
  readonly isCircular: boolean;
  /** For each thread, one more than the id of its last operation that happened before or is this one. */
  readonly #clocks = new Map<Operation, Int32Array>();
  readonly #threads = new Map<Operation, number>();

  constructor(all: readonly Operation[], precedences: readonly Precedence[]) {
    const operations = all.filter(({ outcome }) => outcome !== "fail");
    // An operation in doubt is not before the next one of its process, so it is a thread of its own.
    const threads = new Map<Operation | Operation["process"], number>();
    for (const operation of operations) {
      const owner = operation.outcome === "ok" ? operation.process : operation;
      const thread = entry(threads, owner, () => threads.size);
      this.#threads.set(operation, thread);
    }

    const causes = groupBy(precedences, ({ to }) => to);
    const effects = groupBy(precedences, ({ from }) => from);
    const waiting = new Map(operations.map((operation) => [operation, causes.get(operation)?.length ?? 0]));
    const ready = operations.filter((operation) => !causes.has(operation));
    for (const operation of ready) {
      const clock = new Int32Array(threads.size);
      for (const { from } of causes.get(operation) ?? []) {
        this.#clocks.get(from)?.forEach((time, thread) => {
          clock[thread] = Math.max(at(clock, thread), time);
        });
      }
      clock[this.#threads.get(operation) ?? 0] = operation.id + 1;
      this.#clocks.set(operation, clock);
      for (const { to } of effects.get(operation) ?? []) {
        const left = (waiting.get(to) ?? 0) - 1;
        waiting.set(to, left);
        if (left === 0) ready.push(to);
      }
    }
    this.isCircular = ready.length < operations.length;
  }

  isAtOrBefore(a: Operation, b: Operation): boolean {
    const thread = this.#threads.get(a);
    return thread !== undefined && (this.#clocks.get(b)?.[thread] ?? 0) > a.id;
  }
}
