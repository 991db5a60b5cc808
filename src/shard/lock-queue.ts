import { quote } from "../model/errors.ts";
import { type Answer, setback } from "../model/messages.ts";
import { messageBytes } from "../runtime/courier.ts";
import type { Host } from "../runtime/host.ts";
import type { Slot } from "./call.ts";
import { compareAge, LockTable } from "./locks.ts";
import type { Claim, Participant } from "./participant.ts";
import type { Vote, Votes } from "./votes.ts";

interface Waiter {
  readonly claim: Claim;
  readonly bytes: number;
  /** The latest call to ask for it. A waiter outlives its calls, so that it keeps its place between them. */
  readonly slot: Slot;
  readonly askedAtMs: number;
  isScreened: boolean;
}

/**
 * The claims that want locks, served oldest first under wait-die.
 *
 * A claim that may hold locks on other shards waits only for younger transactions, and otherwise dies, so
 * no cycle of waits can form. A claim that holds nothing may wait for anybody: all that can wait for it is
 * a younger claim behind it in this queue, which holds nothing either. Nobody overtakes an older waiter.
 *
 * The queue is only in memory. Losing it costs a waiter its place, and nothing else.
 */
export class LockQueue {
  readonly #host: Host;
  readonly #participant: Participant;
  readonly #votes: Votes;
  readonly #waiters = new Map<string, Waiter>();

  constructor(host: Host, participant: Participant, votes: Votes) {
    this.#host = host;
    this.#participant = participant;
    this.#votes = votes;
  }

  /** Queues a claim for the next `advance`. */
  add(claim: Claim, slot: Slot): void {
    const bytes = messageBytes(claim.message);
    this.#waiters.set(claim.attempt, { claim, bytes, slot, askedAtMs: this.#host.runtime.nowMs(), isScreened: false });
  }

  /** Has the next `advance` take another look at an attempt that has just been finished. */
  rescreen(attempt: string): void {
    const waiter = this.#waiters.get(attempt);
    if (waiter !== undefined) waiter.isScreened = false;
  }

  /** Answers every claim that can be answered. Call it after claims are added or locks released. */
  advance(guard: (slot: Slot, step: () => void) => void): void {
    const { runtime, tuning } = this.#host;
    const abandonedBeforeMs = runtime.nowMs() - tuning.callTimeoutMs - tuning.parkMs;
    const waiters = [...this.#waiters.values()].sort((a, b) => compareAge(a.claim, b.claim));
    const ahead = new LockTable<Claim>();
    let bytes = 0;
    this.#waiters.clear();

    for (const waiter of waiters) {
      if (!waiter.slot.isOpen && waiter.askedAtMs < abandonedBeforeMs) continue;
      guard(waiter.slot, () => {
        const answer = this.#serve(waiter, ahead);
        if (answer !== undefined) return waiter.slot.answer(answer);
        if (this.#waiters.size >= tuning.shardQueue || bytes >= tuning.shardQueueBytes) {
          return waiter.slot.answer(
            setback("overloaded", `${this.#waiters.size} commits are waiting for locks at a shard`),
          );
        }
        this.#waiters.set(waiter.claim.attempt, waiter);
        ahead.add(waiter.claim);
        bytes += waiter.bytes;
      });
    }
  }

  /** Undefined if the claim has to go on waiting. `ahead` holds the older claims that do. */
  #serve(waiter: Waiter, ahead: LockTable<Claim>): Answer | undefined {
    const { claim } = waiter;
    const at = this.#participant.timestampFor(claim);
    const holder = this.#votes.blocker(claim.locks, at, () => true);
    const olderWaiter = ahead.find(claim.locks, (_, exclusive) => exclusive);
    const blocker = holder ?? olderWaiter;
    if (blocker === undefined) return this.#participant.screen(claim) ?? this.#participant.execute(claim);

    if (!waiter.isScreened) {
      const answer = this.#participant.screen(claim);
      if (answer !== undefined) return answer;
      waiter.isScreened = true;
      waiter.slot.waitFor(lockedBy(blocker));
    }
    if (claim.holdsNothing) return undefined;
    const isOlder = (vote: Vote): boolean => compareAge(vote, claim) < 0;
    const mustDie = olderWaiter !== undefined || this.#votes.blocker(claim.locks, at, isOlder) !== undefined;
    return mustDie ? { kind: "conflict" } : undefined;
  }
}

export function lockedBy({ ticket }: Claim | Vote): string {
  return `its keys are locked by the undecided commit ${quote(ticket.id)}, anchored at ${quote(ticket.anchor)}`;
}
