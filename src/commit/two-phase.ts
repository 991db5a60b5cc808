import { assert } from "../model/assert.ts";
import { messageOf } from "../model/errors.ts";
import {
  type Address,
  type Answer,
  type DecideMessage,
  type Decision,
  type Part,
  type PrepareMessage,
  type RunMessage,
  setback,
} from "../model/messages.ts";
import type { Alarm } from "../runtime/alarm.ts";
import type { Courier } from "../runtime/courier.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { Host } from "../runtime/host.ts";
import type { DecisionLog, LoggedCommit } from "./decision-log.ts";
import { tally, type Verdict } from "./tally.ts";

type Retry = Verdict & { kind: "retry" };

/** Two-phase commit with presumed abort. */
export class TwoPhaseCommit {
  readonly #host: Host;
  readonly #log: DecisionLog;
  readonly #alarm: Alarm;
  readonly #courier: Courier;
  /** Invariant: an attempt that is neither here nor in the log can never commit, or is known to every shard. */
  readonly #undecided = new Set<string>();
  /** Logged commits that are being sent now. */
  readonly #announcing = new Set<string>();

  constructor(host: Host, courier: Courier, log: DecisionLog, alarm: Alarm) {
    this.#host = host;
    this.#log = log;
    this.#alarm = alarm;
    this.#courier = courier;
  }

  /** Makes attempts at a commit until it has an outcome or its time is up. Meeting a lock is never an outcome. */
  async run(message: RunMessage): Promise<Answer<RunMessage>> {
    const { runtime } = this.#host;
    const { ticket, parts } = message;
    const deadline = new Deadline(runtime, message.timeoutMs);
    // Two runs of one commit tie on age. A common prefix keeps the same one of them older on every attempt.
    const prefix = runtime.newId();
    let retry: Retry = { kind: "retry", after: 0, contended: undefined };

    for (let count = 1; count === 1 || !deadline.hasPassed; count++) {
      const verdict = await this.#attempt(message, `${prefix}.${count}`, retry, deadline.remainingMs);
      switch (verdict.kind) {
        case "commit":
          return { kind: "settled", outcome: { kind: "committed", at: verdict.version, sums: verdict.sums } };
        case "no": {
          // Until the anchor's shard has stored the refusal, a delayed copy of this commit could still apply.
          const anchor = parts.find(({ isAnchor }) => isAnchor);
          assert(anchor !== undefined, "one part is the anchor");
          const { at, refusal } = verdict;
          return this.#courier.ask(anchor.shard, { kind: "refuse", ticket, at, refusal }, deadline);
        }
        case "retry":
          retry = { ...verdict, after: Math.max(retry.after, verdict.after) };
          break;
        case "settled":
          return verdict;
        case "setback":
          // The shard has been tried until the time ran out. To the gateway, "unreachable" would mean to start over.
          return verdict.cause === "unreachable" ? setback("too_late", verdict.detail) : verdict;
      }
    }
    return setback("too_late", "the commit kept meeting the locks of older ones");
  }

  /** The answer to a shard that has voted and heard nothing. */
  inquire(attempt: string): Decision | { kind: "undecided" } {
    if (this.#undecided.has(attempt)) return { kind: "undecided" };
    const commit = this.#log.get(attempt);
    if (commit !== undefined) return commit.decision;
    this.#log.presumeAbort();
    return { kind: "abort" };
  }

  /** Sends again each logged commit that is not being sent now. Returns whether they all got through. */
  async announceAgain(): Promise<boolean> {
    const stalled = this.#log.all().filter(({ attempt }) => !this.#announcing.has(attempt));
    if (stalled.length > 0) this.#host.runtime.log("decisions_resent", { count: stalled.length });
    const results = await Promise.all(stalled.map((commit) => this.#announce(commit)));
    return results.every(Boolean);
  }

  async #attempt(message: RunMessage, attempt: string, retry: Retry, timeoutMs: number): Promise<Verdict> {
    const { deadline } = message.ticket;
    const asked: Address[] = [];
    this.#undecided.add(attempt);
    const verdict = await this.#gatherVotes(message, attempt, retry, timeoutMs, asked);
    this.#undecided.delete(attempt);

    if (verdict.kind === "commit") {
      const commit = { attempt, deadline, decision: verdict, shards: asked };
      // The alarm comes first: were it to fail after the log had the commit, nothing would announce it.
      this.#alarm.ensure(this.#host.tuning.recoveryMs);
      this.#log.add(commit);
      void this.#announce(commit);
    } else {
      // Best effort. A shard that misses this asks, and is told the same.
      void this.#tell(asked, { kind: "decide", attempt, deadline, decision: { kind: "abort" } });
    }
    return verdict;
  }

  /**
   * Phase one. It ends as soon as the verdict is known, and notes in `asked` each shard that it sent a prepare.
   *
   * After dying at a shard, an attempt goes to that shard alone, and to the others only once it has its vote.
   * While it holds nothing it can queue there whatever its age, where trying everywhere again would spin.
   */
  #gatherVotes(
    message: RunMessage,
    attempt: string,
    retry: Retry,
    timeoutMs: number,
    asked: Address[],
  ): Promise<Verdict> {
    const { ticket, parts, coordinator } = message;
    const { after, contended } = retry;
    const deadline = new Deadline(this.#host.runtime, timeoutMs);
    const ballots = new Map<Part, Answer<PrepareMessage>>();
    let verdict: Verdict | undefined;

    return new Promise((resolve) => {
      const prepare = async (part: Part): Promise<void> => {
        const { shard, work, isAnchor } = part;
        const holdsNothing = part === contended;
        asked.push(shard);
        const request = { kind: "prepare", ticket, work, isAnchor, attempt, coordinator, after, holdsNothing } as const;
        ballots.set(part, await this.#courier.ask(shard, request, deadline));
        if (verdict !== undefined) return;
        verdict = tally(parts, ballots);
        if (verdict !== undefined) {
          deadline.cancel();
          resolve(verdict);
        } else if (holdsNothing) {
          for (const other of parts) if (other !== part) void prepare(other);
        }
      };
      for (const part of contended === undefined ? parts : [contended]) void prepare(part);
    });
  }

  /** Phase two. Returns whether every shard has the commit, and so it is forgotten. */
  async #announce({ attempt, deadline, decision, shards }: LoggedCommit): Promise<boolean> {
    this.#announcing.add(attempt);
    try {
      const isKnownToAll = await this.#tell(shards, { kind: "decide", attempt, deadline, decision });
      if (isKnownToAll) this.#log.forget(attempt);
      return isKnownToAll;
    } catch (error) {
      this.#host.runtime.log("forget_failed", { attempt, error: messageOf(error) });
      return false;
    } finally {
      this.#announcing.delete(attempt);
    }
  }

  async #tell(shards: readonly Address[], message: DecideMessage): Promise<boolean> {
    const deadline = new Deadline(this.#host.runtime, this.#host.tuning.callTimeoutMs);
    const answers = await Promise.all(shards.map((shard) => this.#courier.ask(shard, message, deadline)));
    return answers.every(({ kind }) => kind === "done");
  }
}
