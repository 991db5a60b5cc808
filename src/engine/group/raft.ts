/**
 * Raft's rules, as pure functions of one member's durable state.
 *
 * A member takes the leader's log whole or not at all, and a leader's log always ends in its own term. So one
 * point says all that there is to say about a log, and a leader never has to count copies of an older term's entry.
 */

import type { Seat } from "../../api/status.ts";
import type { BallotMessage, Point, Roster } from "../messages/group.ts";

export interface RaftState {
  readonly term: number;
  readonly votedFor: Seat | null;
  readonly leader: Seat | null;
  /** The end of its log. It only ever rises, except for a member that is not counted on. */
  readonly point: Point;
  /** A hollow member has no data. It still votes, as if its log ended at `point`, which is committed. */
  readonly isHollow: boolean;
  readonly committed: Point;
  readonly roster: Roster;
}

export const ORIGIN: Point = [0, 0];

export function compare(a: Point, b: Point): number {
  return a[0] - b[0] || a[1] - b[1];
}

export function later(a: Point, b: Point): Point {
  return compare(a, b) >= 0 ? a : b;
}

export function isMajority(voters: readonly Seat[], isCounted: (seat: Seat) => boolean): boolean {
  return 2 * voters.filter(isCounted).length > voters.length;
}

/** With no voters it is a member that has yet to be sent anything. */
export function newState(voters: readonly Seat[]): RaftState {
  const roster = { voters, since: ORIGIN, wanted: voters, leaving: [], isChain: false };
  return {
    term: 0,
    votedFor: null,
    leader: null,
    point: ORIGIN,
    isHollow: voters.length === 0,
    committed: ORIGIN,
    roster,
  };
}

export function canStand({ isHollow, roster }: RaftState, seat: Seat): boolean {
  return !isHollow && roster.voters.includes(seat);
}

export function stand<S extends RaftState>(state: S, seat: Seat): S {
  return { ...state, term: state.term + 1, votedFor: seat, leader: null };
}

/** On hearing of a term, and perhaps of its leader. */
export function observe<S extends RaftState>(state: S, term: number, leader: Seat | null = null): S {
  if (term > state.term) return { ...state, term, votedFor: null, leader };
  return term === state.term && leader !== null && leader !== state.leader ? { ...state, leader } : state;
}

/** A candidate with a shorter log is ignored, term and all, so that a member long gone cannot depose a leader. */
export function vote<S extends RaftState>(
  state: S,
  { term, candidate, point }: BallotMessage,
): { state: S; isGranted: boolean } {
  if (term < state.term || compare(point, state.point) < 0) return { state, isGranted: false };
  const next = observe(state, term);
  if (next.votedFor !== null) return { state: next, isGranted: next.votedFor === candidate };
  return { state: { ...next, votedFor: candidate }, isGranted: true };
}

/** The latest point that a majority has. `pointOf` gives only points of the leader's own term, or else `ORIGIN`. */
export function majorityPoint(voters: readonly Seat[], pointOf: (seat: Seat) => Point): Point {
  const points = voters.map(pointOf).sort((a, b) => compare(b, a));
  return points[Math.floor(voters.length / 2)] ?? ORIGIN;
}

/**
 * The voters after one step towards those that are wanted, if a step may be taken now.
 *
 * Majorities overlap only if two rosters differ by one. So the last change has to be committed, and so has an
 * entry of this term, or a change that an earlier leader began could still come to light beside this one.
 */
export function nextVoters(
  { term, committed, roster, leader }: RaftState,
  isKeepingUp: (seat: Seat) => boolean,
): readonly Seat[] | undefined {
  const { voters, wanted, since } = roster;
  if (committed[0] !== term || compare(committed, since) < 0) return undefined;
  const missing = wanted.filter((seat) => !voters.includes(seat));
  if (missing.length > 0) {
    const joiner = missing.find(isKeepingUp);
    return joiner && [...voters, joiner];
  }
  // A leader that is not wanted hands over first. The weakest goes first, and none if the rest could not carry on.
  const unwanted = voters.filter((seat) => !wanted.includes(seat));
  const leaver = unwanted.find((seat) => !isKeepingUp(seat)) ?? unwanted[0];
  if (leaver === undefined || unwanted.some((seat) => seat === leader)) return undefined;
  const rest = voters.filter((seat) => seat !== leaver);
  return isMajority(rest, isKeepingUp) ? rest : undefined;
}

export function isSettled({ committed, roster: { voters, wanted, since } }: RaftState): boolean {
  return (
    voters.length === wanted.length && wanted.every((seat) => voters.includes(seat)) && compare(since, committed) <= 0
  );
}
