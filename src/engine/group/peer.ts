import { messageOf } from "../../api/errors.ts";
import type { Seat } from "../../api/status.ts";
import { backoffMs } from "../../runtime/deadline.ts";
import { sleep } from "../../runtime/runtime.ts";
import type { Host } from "../host/host.ts";
import type { Patched, PatchMessage, Point, ReadState } from "../messages/group.ts";
import { PatchStream } from "./patch-stream.ts";
import { compare, ORIGIN } from "./raft.ts";
import { askMember } from "./seats.ts";
import type { GroupStore } from "./store.ts";
import type { Tables } from "./tables.ts";

/** What a peer needs of its leader. */
export interface LeaderLink {
  readonly host: Host;
  readonly store: GroupStore;
  readonly tables: Tables;
  readonly seat: Seat;
  readonly isOver: boolean;
  readonly isAwaited: boolean;
  /** A message with no page, as things stand. */
  statusPatch(): PatchMessage;
  hasStatusChanged(lastSent: LastSent): boolean;
  onAnswer(peer: Peer, answer: Patched | undefined, progress?: "page" | "dismissed"): void;
}

export interface LastSent {
  readonly settled: ReadState | null;
  readonly dueAtMs: number | null;
}

/** The platform bounds the calls of one event, so after this many the rest is left to the next request or the alarm. */
const CALLS_PER_RUN = 200;

/** The leader's side of one other member. One patch is in flight to it at a time, so patches grow with the load. */
export class Peer {
  readonly seat: Seat;
  /** The latest point of this term that it has. */
  matched: Point = ORIGIN;
  lastSent: LastSent | undefined;
  /** Whether it has answered since the leader last doubted that it still leads. */
  hasConfirmedLeader = false;
  heardAtMs = Number.NEGATIVE_INFINITY;
  hasFailed = false;
  /** No write waits for it, from a failure until it has caught up. */
  isOut = false;
  /** If it is not wanted: a point at which that was so. It is past every page that it was sent. */
  leavingAt: Point | undefined;
  isGone = false;
  /** If it is wanted and does not vote yet: a point at which that was so. */
  joiningAt: Point | undefined;
  readonly #leader: LeaderLink;
  /** Undefined until it has said, and again after a failure. */
  #known: Patched | undefined;
  #copy: { stream: PatchStream; sent: PatchMessage } | undefined;
  #run: Promise<void> | undefined;
  #notice: Promise<void> | undefined;

  constructor(leader: LeaderLink, seat: Seat) {
    this.#leader = leader;
    this.seat = seat;
  }

  get isLeaving(): boolean {
    return this.leavingAt !== undefined;
  }

  get hasWork(): boolean {
    if (this.#isPremature) return false;
    return (
      this.#isBehind ||
      (!this.isLeaving && (this.lastSent === undefined || this.#leader.hasStatusChanged(this.lastSent)))
    );
  }

  /** Starts whatever it needs, and gives the work that is under way. News has a call of its own, so that it holds up no patch. */
  start(): Promise<void> | undefined {
    if (this.#run === undefined && this.#isBehind) this.#run = this.#catchUp().catch((error) => this.#fail(error));
    if (this.#run === undefined && this.#notice === undefined && this.hasWork)
      this.#notice = this.#notify().catch((error) => this.#fail(error));
    return this.#run ?? this.#notice;
  }

  /** Until the roster that names it is committed, a later leader may never hear of it, and so would not dismiss it. */
  get #isPremature(): boolean {
    return this.joiningAt !== undefined && compare(this.#leader.store.state.committed, this.joiningAt) < 0;
  }

  get #isBehind(): boolean {
    const { state } = this.#leader.store;
    if (this.#isPremature) return false;
    // A dismissal waits until the roster without it is committed.
    if (this.leavingAt !== undefined) return !this.isGone && compare(state.committed, this.leavingAt) >= 0;
    return this.#known === undefined || !this.hasConfirmedLeader || compare(this.matched, state.point) < 0;
  }

  #fail(error: unknown): void {
    [this.#known, this.#copy, this.#notice, this.hasFailed] = [undefined, undefined, undefined, true];
    this.#leader.host.runtime.log("message_failed", { error: messageOf(error) });
  }

  async #catchUp(): Promise<void> {
    const leader = this.#leader;
    // It starts after the turn, which has to be whole in the tables.
    await undefined;
    try {
      for (let calls = 0, failures = 0; calls < CALLS_PER_RUN && !leader.isOver && this.#isBehind; calls++) {
        if (await this.#step()) continue;
        if (!leader.isAwaited) return;
        await sleep(leader.host.runtime, backoffMs(leader.host.runtime, leader.host.tuning.callBackoff, ++failures));
        if (!leader.isAwaited) return;
      }
    } finally {
      this.#run = undefined;
    }
    if (!leader.isOver && !this.#isBehind) await this.start();
  }

  async #notify(): Promise<void> {
    const leader = this.#leader;
    await undefined;
    const isWanted = !leader.isOver && !this.isLeaving && !this.#isBehind;
    const message = isWanted ? leader.statusPatch() : undefined;
    const answer = message && (await this.#ask(message));
    this.#notice = undefined;
    if (message === undefined || leader.isOver) return;
    // A patch may have overtaken it, and then knows better where the member is.
    if (this.#run === undefined && compare(this.matched, message.point) === 0) this.#recordAnswer(message, answer);
    leader.onAnswer(this, answer);
  }

  /** Returns whether it got anywhere. */
  async #step(): Promise<boolean> {
    const leader = this.#leader;
    if (this.isLeaving) return this.#dismiss();
    const message = this.#nextMessage();
    const answer = await this.#ask(message);
    if (leader.isOver) return false;
    this.#recordAnswer(message, answer);
    const { page } = message;
    const isTaken =
      page !== null &&
      (page.end
        ? compare(this.matched, message.point) >= 0
        : answer?.stream?.[0] === page.stream && answer.stream[1] === page.step);
    if (page !== null && answer !== undefined && !isTaken)
      [this.#copy, this.hasFailed, this.isOut] = [undefined, true, true];
    if (page?.end && isTaken) this.#copy = undefined;
    leader.onAnswer(this, answer, isTaken && !page?.end ? "page" : undefined);
    return !this.hasFailed;
  }

  async #dismiss(): Promise<boolean> {
    const leader = this.#leader;
    const { term, committed, address } = leader.store.state;
    [this.#known, this.#copy, this.matched] = [undefined, undefined, ORIGIN];
    const message = { kind: "dismiss", term, leader: leader.seat, committed } as const;
    const answer = await askMember(leader.host, address, this.seat, message, leader.host.tuning.patchTimeoutMs);
    this.hasFailed = answer?.point !== null || answer.stream !== null;
    if (!leader.isOver) leader.onAnswer(this, answer, this.hasFailed ? undefined : "dismissed");
    return !this.hasFailed;
  }

  #nextMessage(): PatchMessage {
    const { host, store, tables } = this.#leader;
    const known = this.#known;
    if (known === undefined || compare(this.matched, store.state.point) >= 0) return this.#leader.statusPatch();

    // A long stream goes on after a lost call, from whichever page the member has.
    const copy = this.#copy;
    const sent = copy?.sent.page;
    const step = sent && known.stream?.[0] === sent.stream ? known.stream[1] : undefined;
    if (copy && sent && step === sent.step - 1) return copy.sent;
    const isGoingOn = copy !== undefined && step === sent?.step;
    let stream = isGoingOn ? copy.stream : undefined;
    let page = stream?.next(host.tuning);
    if (stream === undefined || page === undefined) {
      stream = new PatchStream(host.runtime.newId(), store, tables, known, isGoingOn);
      page = stream.next(host.tuning);
    }
    this.#copy = { stream, sent: { ...this.#leader.statusPatch(), page: page ?? null } };
    this.isOut ||= page?.mode === "snapshot";
    return this.#copy.sent;
  }

  #ask(message: PatchMessage): Promise<Patched | undefined> {
    const { host, store } = this.#leader;
    // A full page may take a while to cross an ocean, and the last to be applied.
    const isLong = message.page !== null && (message.page.step > 0 || message.page.end === undefined);
    return askMember(
      host,
      store.state.address,
      this.seat,
      message,
      isLong ? host.tuning.callTimeoutMs : host.tuning.patchTimeoutMs,
    );
  }

  #recordAnswer(message: PatchMessage, answer: Patched | undefined): void {
    const isFollowing = answer?.term === message.term;
    this.#known = isFollowing ? answer : undefined;
    this.hasFailed = !isFollowing;
    this.isOut ||= !isFollowing;
    if (!isFollowing) return;
    this.hasConfirmedLeader = true;
    this.heardAtMs = this.#leader.host.runtime.nowMs();
    // Only a leader that has itself been replaced, by a new instance in the same term, can find a member ahead of it.
    const isAhead = answer.point !== null && compare(answer.point, this.#leader.store.state.point) > 0;
    this.hasFailed = isAhead;
    this.matched = answer.point?.[0] === message.term && !isAhead ? answer.point : ORIGIN;
    if (isAhead) this.#known = undefined;
    this.lastSent =
      compare(this.matched, message.point) === 0
        ? { settled: message.settled, dueAtMs: message.dueAtMs }
        : this.lastSent;
  }
}
