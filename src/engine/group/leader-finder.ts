import type { Seat } from "../../api/status.ts";
import { REGIONS } from "../../api/wire.ts";
import type { Host } from "../host/host.ts";
import type { Address } from "../messages/common.ts";
import type { Located } from "../messages/group.ts";
import type { LeaderCache } from "./leader-cache.ts";
import { compare, isMajority, ORIGIN } from "./raft.ts";
import { askMember } from "./seats.ts";

/** Asking in every region is for a caller that knows of no member at all, and is not done often. */
const SEARCH_EVERY_MS = 5000;

/**
 * Finds a group's leader, or has one elected. Elections start here, with whoever needs a leader, and from no timer.
 *
 * It first asks the members what they know, which stands in for Raft's pre-vote: nobody is asked to stand unless
 * a majority answers and none of them has just heard from the leader, and then only the one with the longest log.
 */
export class LeaderFinder {
  readonly #host: Host;
  readonly #leaders: LeaderCache;
  readonly #group: Address;
  readonly #from: Seat | undefined;
  /** Undefined for a member that failed to answer. */
  readonly #answers = new Map<Seat, Located | undefined>();
  readonly #asked = new Set<Seat>();
  #onAnswer = (): void => {};

  /** `from` is set when the caller is itself a member. */
  constructor(host: Host, leaders: LeaderCache, group: Address, from?: Seat) {
    this.#host = host;
    this.#leaders = leaders;
    this.#group = group;
    this.#from = from;
  }

  /** Whether the member answers, and still takes itself for the leader. */
  async isLeading(seat: Seat): Promise<boolean> {
    await this.#ask(seat);
    return this.#answers.get(seat)?.leader === seat;
  }

  /** Gives the leader's own word if it has that, or else that of a member which has just heard from it. */
  async find(): Promise<Located | undefined> {
    const { runtime, tuning } = this.#host;
    const [leaders, group] = [this.#leaders, this.#group];
    await this.#poll(["home", ...(group.members ?? []), ...leaders.peek(group).voters]);
    if (
      this.#verdict() === undefined &&
      Math.abs(runtime.nowMs() - leaders.peek(group).searchedAtMs) >= SEARCH_EVERY_MS
    ) {
      leaders.amend(group, { searchedAtMs: runtime.nowMs() });
      await this.#poll(REGIONS);
    }
    let found = this.#verdict();
    if (found !== undefined && found.leader !== found.seat && !found.hasJustHeardLeader) {
      const term = Math.max(...this.#located.map((answer) => answer.term));
      const absent = found.voters.filter((seat) => this.#isAbsent(seat));
      found = await askMember(
        this.#host,
        group,
        found.seat,
        { kind: "stand", term, absent },
        2 * tuning.patchTimeoutMs,
      );
      if (found?.leader !== found?.seat) found = undefined;
    }
    if (found !== undefined) leaders.learn(group, found);
    if (found?.leader) leaders.amend(group, { leader: found.leader });
    else if (leaders.peek(group).voters.length > 0) leaders.amend(group, { leader: null });
    return found;
  }

  get #located(): Located[] {
    return [...this.#answers.values()].filter((answer) => answer !== undefined);
  }

  /** Waits until the answers so far settle the matter, or all are in. It follows up each member that it hears of. */
  async #poll(seats: readonly Seat[]): Promise<void> {
    for (
      let wanted = seats;
      ;
      wanted = this.#located.flatMap(({ voters, leader }) => (leader ? [...voters, leader] : voters))
    ) {
      for (const seat of wanted) if (!this.#asked.has(seat)) void this.#ask(seat);
      if (this.#answers.size === this.#asked.size || this.#isDecided()) return;
      await new Promise<void>((resolve) => {
        this.#onAnswer = resolve;
      });
    }
  }

  #isDecided(): boolean {
    const verdict = this.#verdict();
    if (verdict === undefined || verdict.leader === verdict.seat) return verdict !== undefined;
    const [{ leader } = verdict] = this.#located.sort((a, b) => b.term - a.term);
    return this.#answers.has(leader ?? "home") || this.#isAbsent(leader ?? "home");
  }

  /** The leader, or one that has just heard from it, or the best candidate of a majority. */
  #verdict(): Located | undefined {
    const located = this.#located;
    const term = Math.max(...located.map((answer) => answer.term));
    const current = located.filter((answer) => answer.term === term);
    const report =
      current.find(({ seat, leader }) => seat === leader) ??
      current.find(({ hasJustHeardLeader, leader }) => hasJustHeardLeader && !(leader && this.#answers.get(leader)));
    if (report !== undefined) return report;
    const rank = ({ seat, voters }: Located): number =>
      current.some(({ leader }) => leader === seat) ? -1 : voters.indexOf(seat);
    const [best] = located
      .filter(({ point }) => point !== null)
      .sort((a, b) => compare(b.point ?? ORIGIN, a.point ?? ORIGIN) || rank(a) - rank(b));
    return best && isMajority(best.voters, (seat) => this.#answers.get(seat) !== undefined)
      ? { ...best, hasJustHeardLeader: false }
      : undefined;
  }

  #isAbsent(seat: Seat): boolean {
    return (
      this.#answers.get(seat) === undefined && this.#leaders.isSuspect(this.#group, seat, this.#host.runtime.nowMs())
    );
  }

  async #ask(seat: Seat): Promise<void> {
    const { runtime, tuning } = this.#host;
    this.#asked.add(seat);
    const answer = await askMember(
      this.#host,
      this.#group,
      seat,
      { kind: "locate", from: this.#from },
      tuning.locateTimeoutMs,
    );
    if (answer === undefined) this.#leaders.suspect(this.#group, seat, runtime.nowMs());
    else this.#leaders.clear(this.#group, seat);
    if (answer !== undefined && this.#leaders.peek(this.#group).voters.length === 0)
      this.#leaders.learn(this.#group, answer);
    this.#answers.set(seat, answer);
    this.#onAnswer();
  }
}
