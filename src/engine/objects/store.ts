import type { Completion, Invocation } from "../../api/objects.ts";
import type { Timestamp } from "../../api/time.ts";
import type { Owner } from "../../api/wire.ts";
import type { Clock } from "../host/clock.ts";
import type { Host } from "../host/host.ts";
import type { Address, Rejected } from "../messages/common.ts";

/** What a user's own object needs from wherever it runs. It has no alarm: that is its owner's. */
export interface ParticipantHost extends Host {
  /** The clock of its own isolate. It costs no call, and however far it lags, its `earliest` is sound. */
  readonly localClock: Clock;
}

/** An object's promise to commit if told to. It holds all that is needed to keep that promise after a crash. It is stored data. */
export interface ObjectVote<Write> {
  readonly attempt: string;
  readonly owner: Owner;
  /** The commit's id, stamp and deadline. */
  readonly id: string;
  readonly stamp: Timestamp;
  readonly deadline: Timestamp;
  readonly preparedAt: Timestamp;
  readonly coordinator: Address;
  /** Under 3PC, the other sites, any of which may know the outcome. */
  readonly shards: readonly Address[] | null;
  readonly writes: readonly Write[];
}

/** What some calls would do if their transaction committed. */
export interface Effects<Write> {
  readonly writes: readonly Write[];
  readonly bytes: number;
  /** What they gave to `afterCommit`. */
  readonly hooks: readonly (() => unknown)[];
}

export interface Trial<Write> extends Effects<Write> {
  readonly kind: "tried";
  readonly completion: Completion;
}

/** The owner's storage, as the protocol sees it. What a `Write` is, and how one is captured, is the store's own affair. */
export interface ObjectStore<Write> {
  /** Invariant: while there is one, nothing that the owner does reads or changes storage. */
  readonly vote: ObjectVote<Write> | undefined;
  /** The instance has started on storage that a commit has since changed, and is about to end. It may serve nothing more. */
  readonly isEnding: boolean;
  /** A number that grows with the owner's own writes to this instance. */
  changes(): number;
  /** What it was last raised to, or 0. */
  floor(): Timestamp;
  /** Runs a method after `earlier`'s writes, and rolls it all back. It gives the method's own effects, and none if that threw. */
  trial(earlier: Effects<Write>, invocation: Invocation): Trial<Write> | Rejected;
  hold(vote: ObjectVote<Write>): void;
  /** Removes the vote. With a version, the same write applies it and raises the floor. */
  release(version: Timestamp | null): void;
  /** Raises the floor. It writes even if that is no change, so that no answer leaves an instance which has been replaced. */
  fence(floor: Timestamp): void;
}
