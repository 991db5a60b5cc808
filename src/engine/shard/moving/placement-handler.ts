import type { Runtime } from "../../../runtime/runtime.ts";
import type { Host } from "../../host/host.ts";
import { setback } from "../../messages/common.ts";
import type { AssignMessage, PlacementMessage, SendMessage } from "../../messages/placement.ts";
import type { Answer } from "../../messages/protocol.ts";
import type { Slot } from "../call.ts";
import type { CommitHandler } from "../commit-handler.ts";
import type { ShardState } from "../state.ts";
import type { JournalRecord } from "../storage/records.ts";
import { Balancer } from "./balancer.ts";

/** Serves the directory's messages, and owns the balancer. A shard learns what it owns from these alone, and never from a gateway. */
export class PlacementHandler {
  readonly balancer: Balancer;
  readonly #runtime: Runtime;
  readonly #state: ShardState;
  readonly #commits: CommitHandler;

  constructor(host: Host, state: ShardState, commits: CommitHandler) {
    this.balancer = new Balancer(host, state.rpc, state.journal);
    this.#runtime = host.runtime;
    this.#state = state;
    this.#commits = commits;
  }

  accept(message: PlacementMessage, slot: Slot): void {
    if (message.kind === "send") this.#send(message, slot);
    else slot.answer(this.#answer(message));
  }

  #answer(message: Exclude<PlacementMessage, SendMessage>): Answer {
    const { journal, transfers } = this.#state;
    switch (message.kind) {
      case "assign":
        return this.#assign(message);
      case "receive":
        return transfers.receive(message);
      case "discard":
        return transfers.discard(message);
      case "gauge":
        return journal.tenure.span === null ? setback("wrong_shard", "the shard owns nothing") : this.balancer.gauge();
      case "close": {
        const change = {
          span: null,
          isRetired: true,
          outgoing: null,
          incoming: null,
          nonce: this.#runtime.newId(),
        };
        journal.apply([{ kind: "tenure", change }]);
        return { kind: "closed", ceiling: journal.ceiling };
      }
    }
  }

  #assign({ config, founding }: AssignMessage): Answer<AssignMessage> {
    const { journal } = this.#state;
    const { tenure } = journal;
    if (tenure.config !== null || tenure.isRetired) {
      if (config.epoch > (tenure.config?.epoch ?? 0)) journal.apply([{ kind: "tenure", change: { config } }]);
      return { kind: "done" };
    }
    if (founding?.nonce !== tenure.nonce) {
      journal.slate.touch();
      return { kind: "blank", nonce: tenure.nonce };
    }
    const { span, since } = founding;
    const records: JournalRecord[] = [{ kind: "tenure", change: { config, span } }];
    if (span !== null) records.push({ kind: "inherit", span, horizon: 0, history: [[span.start, since]] });
    journal.apply(records, { to: since, stamp: 0 });
    return { kind: "done" };
  }

  #send(message: SendMessage, slot: Slot): void {
    const { transfers, blockedReads } = this.#state;
    const { queue, recovery } = this.#commits;
    if (message.isFinal) {
      const vote = transfers.voteWithin(message.span);
      // Fencing would stop every write to the span, to wait for one that may never end.
      if (vote !== undefined && recovery.isOverdue(vote.attempt)) {
        slot.answer(setback("too_late", "an undecided commit is in the way of the hand-over"));
        return;
      }
      transfers.raiseFence(message);
      queue.recheckAll();
    }
    blockedReads.add(slot, () => transfers.send(message));
  }
}
