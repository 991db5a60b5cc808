import { Site } from "../commit/site.ts";
import type { StandingStore } from "../commit/standing.ts";
import type { Host } from "../host/host.ts";
import type { LeaseMessage, SiteMessage, WithdrawMessage } from "../messages/commit.ts";
import type { Slot } from "./call.ts";
import { type ClaimMessage, claimOf } from "./locking/claims.ts";
import { LockQueue } from "./locking/lock-queue.ts";
import { Participant } from "./participant.ts";
import { Recovery } from "./recovery.ts";
import type { ShardState } from "./state.ts";

/** Serves locks, commits, votes and decisions. It owns the queue for locks, and the shard's place in 2PC and 3PC. */
export class CommitHandler {
  readonly queue: LockQueue;
  readonly recovery: Recovery;
  readonly #state: ShardState;
  readonly #participant: Participant;
  readonly #site: Site;

  constructor(host: Host, state: ShardState) {
    this.#state = state;
    this.#participant = new Participant(host.tuning, state);
    this.queue = new LockQueue(host, this.#participant, state);
    this.#site = new Site(host, state.rpc, this.#standingStore(), state.counts);
    this.recovery = new Recovery(host, state.rpc, state.journal, this.#site);
  }

  accept(message: ClaimMessage | WithdrawMessage | SiteMessage | LeaseMessage, slot: Slot): void {
    const { leases, blockedReads } = this.#state;
    switch (message.kind) {
      case "commit":
      case "prepare":
      case "refuse":
      case "lock":
        this.queue.add(claimOf(message), slot);
        return;
      case "withdraw":
        blockedReads.add(slot, () => this.#participant.withdraw(message));
        this.queue.recheck(message.ticket.request);
        return;
      case "renew":
        leases.renew(message.owner);
        break;
      case "release":
        leases.release(message.id);
        this.queue.dismiss(message.id);
        break;
      case "decide":
      case "poll":
      case "accept":
      case "forget":
        slot.answer(this.#site.answer(message));
        return;
    }
    slot.answer({ kind: "done" });
  }

  #standingStore(): StandingStore {
    const { journal, turn } = this.#state;
    return {
      get: (attempt) => journal.standings.get(attempt),
      save: (standing) => journal.apply([{ kind: "standing", standing }]),
      forget: (attempt) => journal.apply([{ kind: "forget", attempt }]),
      decide: (message) =>
        turn(() => {
          this.#participant.decide(message);
          this.queue.recheck(message.attempt);
        }),
    };
  }
}
