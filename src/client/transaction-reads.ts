import type { Timestamp } from "../api/time.ts";
import type { WireRead, WireSnapshot } from "../api/wire.ts";

/** How one run of a transaction reads keys. */
export interface TransactionReads {
  /** A time at which all that has been read so far was true. */
  readonly at: Timestamp | undefined;
  read(request: WireRead, signal: AbortSignal | undefined, forUpdate?: boolean): Promise<WireSnapshot>;
}

export interface KeyReads extends TransactionReads {
  /** Makes the later reads at `at`. Call it only with no read in flight, and if nothing read so far is any different there. */
  moveTo(at: Timestamp): void;
}
