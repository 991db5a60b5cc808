import type { Seat } from "../../api/status.ts";
import type { Host } from "../host/host.ts";
import type { GroupAnswers, GroupMessage, Located } from "../messages/group.ts";
import { askForVotes } from "./election.ts";
import { patchAnswer, takeDismissal, takePatch } from "./follower.ts";
import { Leader, type LeaderParts } from "./leader.ts";
import { canStand, observe, stand, vote } from "./raft.ts";
import type { GroupStore, MemberState } from "./store.ts";

export type PeerMessage = Exclude<GroupMessage, { kind: "roll" }>;

export interface NodeParts extends Omit<LeaderParts, "onDeposed"> {
  readonly onElected: (absent: readonly Seat[]) => void;
  readonly onDeposed: () => void;
}

/** An object's part in its group: follower, candidate or leader, and the moves between them. */
export class RaftNode {
  readonly store: GroupStore;
  leader: Leader | undefined;
  readonly #host: Host;
  readonly #parts: NodeParts;
  #campaign: Promise<void> | undefined;
  #heardAtMs = Number.NEGATIVE_INFINITY;

  /** A leader that restarts goes on in its term. It has sent nothing that it had not stored, so its log is as it was. */
  constructor(parts: NodeParts) {
    this.store = parts.store;
    this.#host = parts.host;
    this.#parts = parts;
    if (parts.store.state.leader === parts.seat) this.#lead([]);
  }

  located(): Located {
    const { seat, dueAtMs } = this.#parts;
    const { state } = this.store;
    const { term, leader, votedFor, point, roster } = state;
    const { runtime, tuning } = this.#host;
    return {
      kind: "located",
      seat,
      term,
      leader: leader ?? (votedFor === seat ? null : votedFor),
      hasJustHeardLeader: leader !== null && Math.abs(runtime.nowMs() - this.#heardAtMs) < tuning.locateTimeoutMs,
      point: canStand(state, seat) ? point : null,
      voters: roster.voters,
      dueAtMs: dueAtMs(),
    };
  }

  async answer(message: PeerMessage): Promise<GroupAnswers[PeerMessage["kind"]]> {
    const { store, tables, seat } = this.#parts;
    switch (message.kind) {
      case "locate":
        if (message.from !== undefined) this.leader?.dismiss(message.from);
        return this.located();
      case "stand":
        if (message.term >= store.state.term && canStand(store.state, seat) && this.leader === undefined) {
          this.#campaign ??= this.#run(message.term, message.absent).finally(() => {
            this.#campaign = undefined;
          });
        }
        await this.#campaign;
        return this.located();
      case "ballot": {
        const { state, isGranted } = vote(store.state, message);
        this.#become(state);
        return { kind: "balloted", term: state.term, isGranted };
      }
      case "patch":
      case "dismiss":
        if (message.term >= store.state.term) {
          this.#become(observe(store.state, message.term, message.leader));
          this.#heardAtMs = this.#host.runtime.nowMs();
          if (message.kind === "patch") takePatch(store, tables, message);
          else takeDismissal(store, tables, message);
        }
        return patchAnswer(store, message.term);
    }
  }

  /** Makes an object that has so far been alone the leader of a group of one. */
  bootstrap(): void {
    this.store.save({ ...stand(this.store.state, "home"), leader: "home" });
    this.#lead([]).append([]);
  }

  async #run(seenTerm: number, absent: readonly Seat[]): Promise<void> {
    const { store, seat } = this.#parts;
    const { runtime } = this.#host;
    store.save(stand(observe(store.state, seenTerm), seat));
    const { isWon, term } = await askForVotes(this.#host, store.state, seat);
    this.#become(observe(store.state, term));
    if (!isWon || store.state.term !== term) return;
    store.clearStage();
    store.save({ ...store.state, leader: seat, stream: null, held: null, electedAtMs: runtime.nowMs() });
    runtime.log("elected", { group: store.state.address.name, leader: seat, term });
    // Nothing of earlier terms is known to be committed until an entry of this one is.
    this.#lead(absent).append([]);
    this.#parts.onElected(absent);
  }

  #lead(absent: readonly Seat[]): Leader {
    const onDeposed = (term: number): void => this.#become({ ...observe(this.store.state, term), leader: null });
    this.leader = new Leader({ ...this.#parts, onDeposed }, absent);
    return this.leader;
  }

  #become(state: MemberState): void {
    if (this.leader === undefined || state.leader === this.#parts.seat) {
      this.store.save(state);
      return;
    }
    this.leader.end();
    this.leader = undefined;
    // It will look for a leader soon, in case the group has been left without one.
    this.store.save({ ...state, dueAtMs: this.#host.runtime.nowMs() });
    this.#parts.onDeposed();
  }
}
