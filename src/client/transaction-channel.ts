import type { CommitResult, WireCommit, WireRead, WireSnapshot } from "../api/wire.ts";
import type { Channel } from "./channel.ts";
import { type Debt, later } from "./deferred-waits.ts";

/** One transaction's reads and commits, which leave commit-wait until the transaction ends. A commit's own wait covers it. */
export class TransactionChannel {
  readonly #channel: Channel;
  #debt: Debt | undefined;

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  read(request: WireRead, signal: AbortSignal | undefined): Promise<WireSnapshot> {
    return this.#channel.read(request, signal, (debt) => {
      this.#debt = later(this.#debt, debt);
    });
  }

  /** A lost conflict needs no wait if it leads only to a run under locks. That run is shown the winner's writes in any case. */
  commit(request: WireCommit, signal: AbortSignal | undefined, willRerunLocked: boolean): Promise<CommitResult> {
    return this.#channel.commit(request, signal, willRerunLocked);
  }

  /** Returns once all that the transaction has been shown is in the past. No signal cuts it short. */
  waitOut(): Promise<void> {
    return this.#channel.waitOut(this.#debt);
  }
}
