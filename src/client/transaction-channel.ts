import type { CommitResult, WireRead, WireSnapshot } from "../api/wire.ts";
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
    return this.#channel.read(request, signal, this.#incur);
  }

  /** Only a rerun under locks is worth starting at once. An optimistic one would lose again while the key is hot. */
  commit(
    request: Parameters<Channel["commit"]>[0],
    signal: AbortSignal | undefined,
    willRerunLocked: boolean,
  ): Promise<CommitResult> {
    return this.#channel.commit(request, signal, willRerunLocked ? this.#incur : undefined);
  }

  /** Returns once all that the transaction has been shown is in the past. No signal cuts it short. */
  waitOut(): Promise<void> {
    return this.#channel.waitOut(this.#debt);
  }

  readonly #incur = (debt: Debt): void => {
    this.#debt = later(this.#debt, debt);
  };
}
