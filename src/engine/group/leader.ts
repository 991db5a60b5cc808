import type { MemberRole, Seat } from "../../api/status.ts";
import type { Timestamp } from "../../api/time.ts";
import type { Host, ReadStateSource } from "../host/host.ts";
import type { Patched, PatchMessage, Point, ReadState, Roll, Roster, RowKey } from "../messages/group.ts";
import { OutputGate } from "./output-gate.ts";
import { type LastSent, type LeaderLink, Peer } from "./peer.ts";
import { compare, isMajority, isSettled, later, majorityPoint, nextVoters, ORIGIN } from "./raft.ts";
import type { GroupStore } from "./store.ts";
import { EVERY_ROW, type Tables } from "./tables.ts";

export interface LeaderParts {
  readonly host: Host;
  readonly store: GroupStore;
  readonly tables: Tables;
  readonly seat: Seat;
  readonly readSource: () => ReadStateSource | undefined;
  readonly dueAtMs: () => number | null;
  /** It has heard of a later term, or with its own, cannot reach a majority. */
  readonly onDeposed: (term: number) => void;
  /** There is something that an alarm has to see through, should this instance end. */
  readonly onWork: () => void;
}

/** One member's time as leader. It calls the others only when it has something for them, so there is no heartbeat. */
export class Leader implements LeaderLink {
  readonly host: Host;
  readonly store: GroupStore;
  readonly tables: Tables;
  readonly seat: Seat;
  isOver = false;
  readonly #parts: LeaderParts;
  readonly #gate: OutputGate;
  readonly #peers = new Map<Seat, Peer>();
  /** Read states that have been sent, and whose points are not yet committed. */
  #unsettled: (readonly [Point, ReadState])[] = [];
  #lastSafeTimes = "";

  /** No write waits for the `absent`, who have just failed to answer somebody. */
  constructor(parts: LeaderParts, absent: readonly Seat[]) {
    ({ host: this.host, store: this.store, tables: this.tables, seat: this.seat } = parts);
    this.#parts = parts;
    this.#gate = new OutputGate(parts.host, () => this.#onStall());
    // How far it had committed is stored late, and a lone voter gets no answer that would tell it again.
    const { roster, point } = this.store.state;
    if (isMajority(roster.voters, (seat) => seat === this.seat)) this.store.note({ committed: point });
    this.#updatePeers();
    for (const peer of this.#peers.values()) peer.isOut = absent.includes(peer.seat);
  }

  /** With no other member, nothing is logged. */
  get isAlone(): boolean {
    return this.#peers.size === 0;
  }

  get isAwaited(): boolean {
    return this.#gate.isHolding;
  }

  get hasWork(): boolean {
    return !isSettled(this.store.state) || [...this.#peers.values()].some((peer) => peer.isLeaving || peer.hasWork);
  }

  /** Adds an entry, for writes that are already in the tables. */
  append(keys: readonly RowKey[], change: Partial<Roster> = {}): void {
    const { state } = this.store;
    const point: Point = [state.term, state.point[1] + 1];
    const roster = { ...state.roster, ...change, ...(change.voters && { since: point }) };
    // What it wrote while alone is in no log, so the log starts here.
    const log = this.isAlone
      ? { floor: point, committed: point, tail: [] }
      : { tail: [...state.tail, [point, keys] as const] };
    if (this.isAlone) this.store.clearLog();
    this.store.save({ ...state, point, roster, ...log });
    this.#updatePeers();
    this.#review();
    this.#parts.onWork();
  }

  /** Adds the entry for tables that have just been dropped. Their read states go too, as a span is made of keys. */
  appendErasure(): void {
    this.#unsettled = [];
    this.store.note({ settled: null });
    this.append([EVERY_ROW]);
  }

  setTargetMembers(wanted: readonly Seat[], isChain: boolean): void {
    const { roster } = this.store.state;
    if (isChain === roster.isChain && wanted.join() === roster.wanted.join()) return;
    const others = new Set([...roster.leaving, ...roster.wanted]);
    this.append([], {
      wanted,
      isChain,
      leaving: [...others].filter((seat) => !wanted.includes(seat) && !roster.voters.includes(seat)),
    });
  }

  /** A member that is in no roster has been heard from. */
  dismiss(seat: Seat): void {
    if (seat !== this.seat && !this.#peers.has(seat))
      this.append([], { leaving: [...this.store.state.roster.leaving, seat] });
  }

  /**
   * Resolves once all that has been written is committed, or is undefined if it already is.
   *
   * A deposed leader that only reads does no harm, as it serves only below its ceiling. But it might not find out
   * for ever, and so after a quiet spell it hears from a majority first. Only progress rests on that clock.
   */
  outputGate(): Promise<void> | undefined {
    if (this.isAlone) return undefined;
    const nowMs = this.host.runtime.nowMs();
    const isFresh = this.#isMajority((peer) => Math.abs(nowMs - peer.heardAtMs) < this.host.tuning.parkMs);
    if (!isFresh && !this.#gate.isHolding) for (const peer of this.#peers.values()) peer.hasConfirmedLeader = false;
    const { point, committed } = this.store.state;
    if (compare(point, committed) <= 0 && this.#isMajority((peer) => peer.hasConfirmedLeader)) return undefined;
    const passed = this.#gate.wait(point);
    this.replicate();
    return passed;
  }

  /** One that has failed is left to the alarm, unless something is waiting. */
  replicate(): void {
    for (const peer of this.#peers.values()) if (!peer.hasFailed || this.#gate.isHolding) void peer.start();
  }

  /** Tries them all. Returns whether none failed. */
  async retry(): Promise<boolean> {
    await Promise.all(Array.from(this.#peers.values(), (peer) => peer.start()));
    return [...this.#peers.values()].every(({ hasFailed }) => !hasFailed);
  }

  /** Who should lead in its place, and from when: anybody if it is no longer wanted itself, and else home. */
  succession(): { successor: Seat; atMs: number } | undefined {
    if (this.seat === "home") return undefined;
    const { roster, electedAtMs } = this.store.state;
    const successor = roster.wanted.find((seat) => roster.voters.includes(seat) && this.#isKeepingUp(seat));
    if (!roster.wanted.includes(this.seat)) return successor && { successor, atMs: 0 };
    return successor === "home" ? { successor, atMs: electedAtMs + this.host.tuning.handBackMs } : undefined;
  }

  async catchUp(seat: Seat): Promise<void> {
    await this.#peers.get(seat)?.start();
  }

  safeTimes(): Partial<Record<Seat, Timestamp>> {
    const reached = [...this.#peers.values()].filter(({ isLeaving, hasFailed }) => !isLeaving && !hasFailed);
    const own = [this.seat, this.store.state.settled?.safeAt ?? 0];
    return Object.fromEntries([own, ...reached.map(({ seat, lastSent }) => [seat, lastSent?.settled?.safeAt ?? 0])]);
  }

  roll(): Roll {
    const { state } = this.store;
    const others = Array.from(this.#peers.values(), ({ seat, matched, isLeaving, isOut }) => {
      const role: MemberRole = isLeaving
        ? "leaving"
        : !state.roster.voters.includes(seat)
          ? "joining"
          : isOut
            ? "out"
            : "follower";
      return { seat, role, lagEntries: matched === ORIGIN ? null : state.point[1] - matched[1] };
    });
    const members = [{ seat: this.seat, role: "leader" as const, lagEntries: 0 }, ...others];
    return { kind: "roll", leader: this.seat, term: state.term, isSettled: isSettled(state), members };
  }

  end(): void {
    this.isOver = true;
    this.#gate.shut();
  }

  statusPatch(): PatchMessage {
    const held = this.settle();
    const { term, point, committed, settled } = this.store.state;
    if (held !== null && compare(point, committed) > 0) this.#unsettled = [...this.#unsettled.slice(-8), [point, held]];
    return {
      kind: "patch",
      term,
      leader: this.seat,
      point,
      committed,
      held,
      settled,
      dueAtMs: this.#parts.dueAtMs(),
      page: null,
    };
  }

  /** Gives the present read state. If nothing is uncommitted, that is also the settled one. */
  settle(): ReadState | null {
    const held = this.#parts.readSource()?.readState() ?? null;
    const { point, committed } = this.store.state;
    if (held !== null && compare(point, committed) <= 0) this.store.note({ settled: held });
    return held;
  }

  hasStatusChanged(lastSent: LastSent): boolean {
    if (lastSent.dueAtMs !== this.#parts.dueAtMs()) return true;
    if (this.settle() === null) return false;
    const [now, then] = [this.store.state.settled, lastSent.settled];
    if (now === null || then === null) return now !== then;
    const isSameSpan = now.span?.start === then.span?.start && now.span?.end === then.span?.end;
    return !isSameSpan || (now.safeAt > then.safeAt && this.#parts.readSource()?.hasNewsAfter(then.safeAt) === true);
  }

  /** Steps down if an answer's term is later than its own, and returns whether it did. */
  stepDownFor(term: number): boolean {
    const isLater = !this.isOver && term > this.store.state.term;
    if (isLater) this.#parts.onDeposed(term);
    return isLater;
  }

  onAnswer(peer: Peer, answer: Patched | undefined, progress?: "page" | "dismissed"): void {
    const { roster } = this.store.state;
    if (answer !== undefined && this.stepDownFor(answer.term)) return;
    if (progress === "page" && roster.voters.includes(peer.seat)) this.#gate.noteProgress();
    if (peer.isLeaving && progress === "dismissed")
      this.append([], { leaving: roster.leaving.filter((seat) => seat !== peer.seat) });
    this.#review();
    if (peer.hasFailed || peer.seat === "home") this.#parts.onWork();
    const safeTimes = Object.values(this.safeTimes()).join();
    if (safeTimes === this.#lastSafeTimes) return;
    this.#lastSafeTimes = safeTimes;
    this.#parts.readSource()?.onProgress();
  }

  /** A chain may only be waiting for a member that has yet to fail. */
  #onStall(): void {
    const { term, point, committed } = this.store.state;
    for (const peer of this.#peers.values()) peer.isOut ||= compare(peer.matched, point) < 0;
    this.#review();
    if (compare(this.store.state.committed, committed) === 0) this.#parts.onDeposed(term);
    else this.#gate.noteProgress();
  }

  /** Commits what can be committed, and takes the next step towards the wanted roster. */
  #review(): void {
    const { point, roster, committed: before } = this.store.state;
    const pointOf = (seat: Seat): Point => (seat === this.seat ? point : (this.#peers.get(seat)?.matched ?? ORIGIN));
    const chain = roster.isChain ? roster.voters.filter((seat) => !this.#peers.get(seat)?.isOut) : [];
    const [reached = ORIGIN] = [majorityPoint(roster.voters, pointOf), ...chain.map(pointOf)].sort(compare);
    const committed = later(before, reached);
    const settled = this.#unsettled.findLast(([at]) => compare(at, committed) <= 0)?.[1];
    this.#unsettled = this.#unsettled.filter(([at]) => compare(at, committed) > 0);
    this.store.note(settled ? { committed, settled } : { committed });
    for (const peer of this.#peers.values())
      peer.isOut &&= peer.hasFailed || peer.matched === ORIGIN || compare(peer.matched, committed) < 0;
    if (this.#isMajority((peer) => peer.hasConfirmedLeader)) this.#gate.open(committed);

    const voters = nextVoters(this.store.state, (seat) => this.#isKeepingUp(seat));
    if (voters === undefined) this.replicate();
    else
      this.append([], {
        voters,
        leaving: [...roster.leaving, ...roster.voters.filter((seat) => !voters.includes(seat))],
      });
  }

  #isKeepingUp(seat: Seat): boolean {
    const peer = this.#peers.get(seat);
    return seat === this.seat || (peer !== undefined && !peer.isOut && peer.matched !== ORIGIN);
  }

  #isMajority(isCounted: (peer: Peer) => boolean): boolean {
    return isMajority(this.store.state.roster.voters, (seat) => {
      const peer = this.#peers.get(seat);
      return peer === undefined || isCounted(peer);
    });
  }

  #updatePeers(): void {
    const { voters, wanted, leaving } = this.store.state.roster;
    const seats = [...voters, ...wanted, ...leaving].filter((seat) => seat !== this.seat);
    for (const [seat, peer] of this.#peers) {
      peer.isGone = !seats.includes(seat);
      if (peer.isGone) this.#peers.delete(seat);
    }
    for (const seat of seats) {
      const peer = this.#peers.get(seat) ?? new Peer(this, seat);
      peer.leavingAt = leaving.includes(seat) ? (peer.leavingAt ?? this.store.state.point) : undefined;
      const isJoining = !peer.isLeaving && !voters.includes(seat);
      peer.joiningAt = isJoining ? (peer.joiningAt ?? this.store.state.point) : undefined;
      this.#peers.set(seat, peer);
    }
  }
}
