import type { Timestamp } from "../../api/time.ts";
import type { Protocol } from "../../api/wire.ts";
import type { Commit, DecideMessage, Proposal, Ticket } from "../messages/commit.ts";
import type { Address } from "../messages/common.ts";

/**
 * What one site, be it the coordinator or a shard, durably knows of an attempt that may have committed.
 *
 * Invariant: a site with no standing in an attempt has either ruled out its commit, or knows that every
 * site and object has heard of it. So it answers "abort", aborts are never stored, and nobody who is still in doubt
 * can be misled. Under 2PC only the coordinator has a standing, and it starts with the outcome.
 */
export interface Standing {
  readonly attempt: string;
  readonly id: string;
  readonly stamp: Timestamp;
  readonly deadline: Timestamp;
  readonly protocol: Protocol;
  /**
   * The other sites, and then the user's own objects, which hold no ballots and only learn the outcome. They are in
   * one list so that code which knows of no objects fails to reach them, and keeps the commit where it would forget it.
   */
  readonly peers: readonly Address[];
  /** This site's place among all of them, which makes its ballots its own. The coordinator's is 0. */
  readonly seat: number;
  /** Ballots below this are refused. */
  readonly promised: number;
  readonly accepted: Proposal | null;
  /** Kept until every peer has it. */
  readonly outcome: Commit | null;
}

export function newStanding(
  { id, stamp, deadline }: Ticket,
  attempt: string,
  protocol: Protocol,
  sites: readonly Address[],
  seat: number,
  objects: readonly Address[] = [],
): Standing {
  const peers = [...sites.filter((_, index) => index !== seat), ...objects];
  return { attempt, id, stamp, deadline, protocol, peers, seat, promised: 0, accepted: null, outcome: null };
}

export function sitesAmong(peers: readonly Address[]): Address[] {
  return peers.filter(({ role }) => role !== "object");
}

export function objectsAmong(peers: readonly Address[]): Address[] {
  return peers.filter(({ role }) => role === "object");
}

/** Where a site keeps its standings. */
export interface StandingStore {
  get(attempt: string): Standing | undefined;
  save(standing: Standing): void;
  /** Acts on a decision durably, even if the attempt is unknown. A commit becomes the standing's outcome, and an abort ends it. */
  decide(message: DecideMessage): void;
  /** It need not be durable: a commit that comes back is only announced again. */
  forget(attempt: string): void;
}
