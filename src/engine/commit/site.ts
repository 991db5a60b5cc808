import { assert } from "../../api/assert.ts";
import { Deadline } from "../../runtime/deadline.ts";
import { sleep } from "../../runtime/runtime.ts";
import type { Counts } from "../host/counts.ts";
import type { Host } from "../host/host.ts";
import type { RpcClient } from "../host/rpc-client.ts";
import type { AcceptMessage, DecideMessage, Decision, PollMessage, Proposal, SiteMessage } from "../messages/commit.ts";
import type { Address } from "../messages/common.ts";
import type { Answer } from "../messages/protocol.ts";
import { askQuorum } from "./quorum.ts";
import { type Standing, type StandingStore, sitesAmong } from "./standing.ts";

export const ABORT: Decision = { kind: "abort" };

type OnTold = (peer: Address, hasAcknowledged: boolean) => void;

/**
 * What the coordinator and the shards do alike once the votes are in: agree on the outcome, spread it, and forget it.
 *
 * Textbook 3PC commits on a timeout if it has pre-committed and aborts if not, and so decides both ways
 * across a partition. Here, as in Keidar and Dolev's E3PC, nothing is final until a majority of the sites
 * has accepted it under one ballot. PreCommit is the coordinator's proposal under ballot 0.
 * `spec/commit.pml` is a model of this file.
 */
export class Site {
  readonly #host: Host;
  readonly #rpc: RpcClient;
  readonly #store: StandingStore;
  readonly #counts: Counts;

  constructor(host: Host, rpc: RpcClient, store: StandingStore, counts: Counts) {
    this.#host = host;
    this.#rpc = rpc;
    this.#store = store;
    this.#counts = counts;
  }

  /** Never refused, however late: with a peer gone, this site's answer may be the only way to a majority. */
  answer(message: SiteMessage): Answer<SiteMessage> {
    const standing = this.#store.get(message.attempt);
    if (message.kind === "decide") {
      assert(!standing?.outcome || message.decision.kind === "commit", "an attempt is decided one way");
      if (!standing?.outcome) this.#store.decide(message);
      return { kind: "done" };
    }
    if (message.kind === "forget") {
      if (standing?.outcome) this.#store.forget(message.attempt);
      return { kind: "done" };
    }
    return this.#answerBallot(message, standing);
  }

  /** PreCommit, or its like under a later ballot. Returns the outcome, or undefined if no majority was to be had. */
  async propose(attempt: string, proposal: Proposal, deadline: Deadline): Promise<Decision | undefined> {
    const standing = this.#store.get(attempt);
    if (standing === undefined || standing.accepted?.ballot !== proposal.ballot) return undefined;
    const message: AcceptMessage = { kind: "accept", attempt, deadline: standing.deadline, ...proposal };
    const result = await askQuorum(this.#rpc, sitesAmong(standing.peers), message, deadline);
    return this.#conclude(attempt, result.kind === "majority" ? proposal.decision : result);
  }

  /** Sends a commit to every peer. Returns whether they all have it, and so it is forgotten. */
  async announce(attempt: string, onTold?: OnTold): Promise<boolean> {
    const standing = this.#store.get(attempt);
    if (!standing?.outcome) return standing === undefined;
    if (!(await this.tell(standing, standing.outcome, onTold))) return false;
    this.#store.forget(attempt);
    // Best effort. A peer that misses this announces the commit itself, and then forgets it.
    if (standing.protocol === "3pc") void this.#sendAll(sitesAmong(standing.peers), { kind: "forget", attempt });
    return true;
  }

  /** Returns whether every peer acknowledged the decision. */
  tell(to: Pick<Standing, "attempt" | "deadline" | "peers">, decision: Decision, onTold?: OnTold): Promise<boolean> {
    return this.#sendAll(to.peers, { kind: "decide", attempt: to.attempt, deadline: to.deadline, decision }, onTold);
  }

  /** Finishes an attempt that has been left lying. Returns whether this site is now rid of it. */
  async recover(attempt: string): Promise<boolean> {
    const standing = this.#store.get(attempt);
    if (standing === undefined) return true;
    if (standing.outcome === null) {
      const decision = await this.#terminate(attempt);
      if (decision === undefined) return false;
      this.report("decided_by_quorum", standing, decision);
      if (decision.kind === "abort") void this.tell(standing, decision);
      return this.announce(attempt);
    }
    const isDone = await this.announce(attempt);
    if (isDone) this.report("decision_resent", standing, standing.outcome);
    return isDone;
  }

  /** Counts a recovery, and logs one line for it. */
  report(
    how: string,
    { attempt, id, protocol }: Pick<Standing, "attempt" | "id" | "protocol">,
    { kind }: Decision,
  ): void {
    this.#counts.add(`recoveries.${how}`);
    this.#host.runtime.log("recovery", { how, id, attempt, protocol, decision: kind });
  }

  #answerBallot(message: PollMessage | AcceptMessage, standing: Standing | undefined): Answer<SiteMessage> {
    const { attempt, deadline, ballot } = message;
    if (standing === undefined) {
      // From here on a late CanCommit is refused, so the attempt can no longer commit.
      this.#store.decide({ kind: "decide", attempt, deadline, decision: ABORT });
      return ABORT;
    }
    if (standing.outcome !== null) return standing.outcome;
    if (ballot < standing.promised) return { kind: "outbid", ballot: standing.promised };
    const accepted = message.kind === "accept" ? { ballot, decision: message.decision } : standing.accepted;
    this.#store.save({ ...standing, promised: ballot, accepted });
    return { kind: "agreed", accepted };
  }

  /**
   * Leads a ballot, and if it is outbid, a second soon after. Left to the next alarm, it could lose for ever to
   * a site that hears others but cannot be heard, and that raises its own ballot just as often. Without the pause,
   * sites that woke together would outbid each other until they reached the platform's call depth.
   */
  async #terminate(attempt: string): Promise<Decision | undefined> {
    const { runtime, tuning } = this.#host;
    for (let tries = 1; ; tries++) {
      const standing = this.#store.get(attempt);
      if (standing?.outcome !== null) return undefined;
      const sites = standing.peers.length + 1;
      const ballot = (Math.floor(standing.promised / sites) + 1) * sites + standing.seat;
      const decision = await this.#lead(standing, ballot);
      const isOutbid = (this.#store.get(attempt)?.promised ?? ballot) > ballot;
      if (decision !== undefined || !isOutbid || tries === 2) return decision;
      await sleep(runtime, tuning.recoveryMs * (0.125 + 0.375 * runtime.random()));
    }
  }

  async #lead(before: Standing, ballot: number): Promise<Decision | undefined> {
    const { runtime, tuning } = this.#host;
    const { attempt, peers } = before;
    this.#store.save({ ...before, promised: ballot });

    const poll: PollMessage = { kind: "poll", attempt, deadline: before.deadline, ballot };
    const result = await askQuorum(this.#rpc, sitesAmong(peers), poll, new Deadline(runtime, tuning.recoveryMs));
    if (result.kind !== "majority") return this.#conclude(attempt, result);
    const standing = this.#store.get(attempt);
    if (standing?.outcome !== null || standing.promised !== ballot) return undefined;

    // Abort is only proposed. Outside this majority a site may have accepted commit, and may lead the next ballot.
    const latest = [standing.accepted, ...result.accepted].reduce((a, b) => (b && (!a || b.ballot > a.ballot) ? b : a));
    const proposal = { ballot, decision: latest?.decision ?? ABORT };
    this.#store.save({ ...standing, accepted: proposal });
    return this.propose(attempt, proposal, new Deadline(runtime, tuning.recoveryMs));
  }

  #conclude(attempt: string, result: Decision | { kind: "failed"; ballot: number }): Decision | undefined {
    const standing = this.#store.get(attempt);
    // Peers forget a commit once this site has heard of it, and then say "abort". What it has heard comes first.
    if (standing?.outcome !== null) return standing?.outcome;
    if (result.kind === "failed") {
      if (result.ballot > standing.promised) this.#store.save({ ...standing, promised: result.ballot });
      return undefined;
    }
    const message: DecideMessage = { kind: "decide", attempt, deadline: standing.deadline, decision: result };
    this.#store.decide(message);
    return result;
  }

  async #sendAll(peers: readonly Address[], message: SiteMessage, onTold?: OnTold): Promise<boolean> {
    const deadline = new Deadline(this.#host.runtime, this.#host.tuning.callTimeoutMs);
    const send = async (peer: Address): Promise<boolean> => {
      const isDone = (await this.#rpc.ask(peer, message, deadline)).kind === "done";
      onTold?.(peer, isDone);
      return isDone;
    };
    return (await Promise.all(peers.map(send))).every(Boolean);
  }
}
