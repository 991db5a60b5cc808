import type { Answer, Pending } from "../model/messages.ts";
import { type Runtime, within } from "../runtime/runtime.ts";

/** Where the answer to one message goes. */
export interface Slot {
  /** False once the message is answered or its call has returned. */
  readonly isOpen: boolean;
  answer(answer: Answer): void;
  /** Says what the message is waiting for, in case the call returns first. */
  waitFor(detail: string): void;
}

/** One batch being served. It returns as soon as it has any answer, so a message that waits holds up no other. */
export class Call {
  readonly #answers: (Answer | Pending)[] = [];
  readonly #answered = Promise.withResolvers<void>();
  #hasAnswer = false;
  #hasReturned = false;
  /** The size of the entries in the answers so far. */
  bytes = 0;

  nextSlot(): Slot {
    const call = this;
    const index = this.#answers.push({ kind: "pending", detail: "the shard is busy" }) - 1;
    return {
      get isOpen() {
        return !call.#hasReturned && call.#answers[index]?.kind === "pending";
      },
      answer(answer) {
        if (!this.isOpen) return;
        call.#answers[index] = answer;
        call.#hasAnswer = true;
        call.bytes += "bytes" in answer ? answer.bytes : 0;
        call.#answered.resolve();
      },
      waitFor(detail) {
        if (this.isOpen) call.#answers[index] = { kind: "pending", detail };
      },
    };
  }

  async answers(runtime: Runtime, parkMs: number): Promise<readonly (Answer | Pending)[]> {
    if (!this.#hasAnswer && parkMs > 0) await within(runtime, parkMs, this.#answered.promise);
    this.#hasReturned = true;
    return this.#answers;
  }
}
