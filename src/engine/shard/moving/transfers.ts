import { assert } from "../../../api/assert.ts";
import { contains, type Span } from "../../../api/keys.ts";
import type { Counts } from "../../host/counts.ts";
import type { Host } from "../../host/host.ts";
import type { Lock } from "../../messages/commit.ts";
import { type Done, setback } from "../../messages/common.ts";
import type { Page, ReceiveMessage, SendMessage, Transfer, TransferCursor } from "../../messages/placement.ts";
import type { Answer } from "../../messages/protocol.ts";
import { startsWithin } from "../storage/history-starts.ts";
import type { Journal } from "../storage/journal.ts";
import type { JournalRecord, Outgoing } from "../storage/records.ts";
import type { Vote } from "../storage/votes.ts";
import { commitsOf } from "../storage/votes.ts";
import { pageOf } from "./page.ts";

const DONE: Done = { kind: "done" };
const OVER = setback("too_late", "the transfer is over");

/**
 * A shard's side of giving a span to another shard, or taking one. The directory carries the pages.
 *
 * Neither end cleans up meanwhile, so the source's logs only grow, and a place in them says just what the
 * target lacks. The source serves until the write in which it gives the span up. The target serves from the
 * write in which it takes the page that says so. So the span never has two owners.
 */
export class Transfers {
  readonly #host: Host;
  readonly #journal: Journal;
  readonly #counts: Counts;
  /** It need not be durable: it only helps the votes to drain, and the hand-over checks that they have. */
  #fence: { span: Span; lift: () => void } | undefined;

  constructor(host: Host, journal: Journal, counts: Counts) {
    this.#host = host;
    this.#journal = journal;
    this.#counts = counts;
  }

  /** A claim that touches the fence is refused and never queued, as a vote inside may be waiting for it elsewhere. */
  get fence(): Span | undefined {
    return this.#fence?.span;
  }

  /** Raises the fence for a while. If the directory does not come back, it lifts by itself. */
  raiseFence({ id, span }: Transfer): void {
    const { outgoing } = this.#journal.tenure;
    if (outgoing?.id !== id || outgoing.handedFloor !== null) return;
    this.#liftFence();
    this.#fence = { span, lift: this.#host.runtime.setTimer(this.#host.tuning.parkMs, () => this.#liftFence()) };
  }

  /** The first vote that stands in the way of handing over a span. */
  voteWithin(span: Span): Vote | undefined {
    const { votes } = this.#journal;
    const everything: Lock = { span, exclusive: true };
    const isAnchored = (vote: Vote): boolean =>
      commitsOf(vote).some(({ isAnchor, ticket }) => isAnchor && contains(span, ticket.anchor));
    return votes.blocker([everything], 0, () => true) ?? votes.all().find(isAnchored);
  }

  send({ id, span, cursor, isFinal }: SendMessage): Answer<SendMessage> | Vote {
    const journal = this.#journal;
    if (id <= journal.tenure.lastTransfer || journal.tenure.config === null) return OVER;
    const outgoing = journal.tenure.outgoing ?? this.#begin({ id, span });
    if (outgoing?.id !== id) return OVER;

    const vote = isFinal ? this.voteWithin(span) : undefined;
    if (vote !== undefined) return vote;
    const page = pageOf(journal, outgoing, cursor, this.#host.tuning);
    if (!page.isLast || (!isFinal && outgoing.handedFloor === null)) return page;

    const floor = outgoing.handedFloor ?? this.#giveUp(outgoing);
    const history = startsWithin(journal.history, span);
    const counts = journal.tenure.span === null ? this.#counts.all() : {};
    return { ...page, handover: { floor, horizon: journal.horizon, history, counts } };
  }

  receive({ id, span, page }: ReceiveMessage): Answer<ReceiveMessage> {
    const journal = this.#journal;
    const { config, isRetired, lastTransfer } = journal.tenure;
    if (config === null || isRetired) return OVER;
    if (id <= lastTransfer) return DONE;
    if (journal.tenure.incoming === null) {
      const cursor: TransferCursor = {
        step: 0,
        versions: [span.start, 0],
        changes: [0, 0],
        receipts: [0, 0],
        finished: [0, 0],
      };
      journal.apply([{ kind: "tenure", change: { incoming: { id, span, cursor } } }]);
    }
    const { incoming } = journal.tenure;
    if (incoming?.id !== id) return OVER;
    if (page?.cursor.step !== incoming.cursor.step + 1) return { kind: "receiving", cursor: incoming.cursor };
    if (page.handover !== undefined) return this.#takeOver(incoming, page, page.handover);

    const { cursor } = page;
    journal.apply([
      { kind: "import", page },
      { kind: "tenure", change: { incoming: { id, span, cursor } } },
    ]);
    return { kind: "receiving", cursor };
  }

  /** It always writes, so that a replaced instance cannot call done what its successor has yet to do. */
  discard({ id, span }: Transfer): Done | { kind: "more" } {
    const journal = this.#journal;
    const { outgoing, span: kept } = journal.tenure;
    journal.slate.touch();
    if (outgoing?.id !== id) return DONE;
    // Only a replaced instance can think that it still has the span.
    if (outgoing.handedFloor === null) return { kind: "more" };
    // A shard with nothing left erases itself whole.
    if (kept !== null) journal.apply([{ kind: "discard", span, rows: this.#rowsToDiscard(span) }]);
    if (kept !== null && journal.versions.hasAny(span)) return { kind: "more" };
    journal.apply([{ kind: "tenure", change: { outgoing: null, lastTransfer: id, isRetired: kept === null } }]);
    return DONE;
  }

  /** A page's worth. Deleting costs less than copying, so it may be a larger one. */
  #rowsToDiscard({ start, end }: Span): number {
    const { pageRows, pageBytes } = this.#host.tuning;
    let total = 0;
    const fitting = this.#journal.versions.sizesAfter([start, 0], end, pageRows).filter(({ bytes }) => {
      total += bytes;
      return total <= 16 * pageBytes;
    });
    return Math.max(1, fitting.length);
  }

  #begin(transfer: Transfer): Outgoing | undefined {
    const journal = this.#journal;
    if (!journal.owns(transfer)) return undefined;
    const since = journal.votes
      .all()
      .reduce((least, { answer }) => Math.min(least, answer.preparedAt - 1), journal.floor);
    const outgoing = { ...transfer, since, floor: journal.floor, handedFloor: null };
    journal.apply([{ kind: "tenure", change: { outgoing } }]);
    return outgoing;
  }

  /**
   * The floor is enough, where after a restart it takes the ceiling: this write proves that no other instance
   * can be serving above it. Starting the target at the ceiling would make its first commits wait half a second.
   */
  #giveUp(outgoing: Outgoing): number {
    const { floor, tenure } = this.#journal;
    assert(tenure.span?.end === outgoing.span.end, "a shard gives up the top of its span, or all of it");
    const span = tenure.span.start === outgoing.span.start ? null : { ...tenure.span, end: outgoing.span.start };
    this.#journal.apply([{ kind: "tenure", change: { span, outgoing: { ...outgoing, handedFloor: floor } } }]);
    this.#liftFence();
    return floor;
  }

  #takeOver({ id, span }: Transfer, page: Page, { floor, horizon, history, counts }: Required<Page>["handover"]): Done {
    const own = this.#journal.tenure.span ?? span;
    const joined = own.end === span.start ? { start: own.start, end: span.end } : { start: span.start, end: own.end };
    const records: JournalRecord[] = [
      { kind: "import", page },
      { kind: "inherit", span, horizon, history },
      { kind: "tenure", change: { span: joined, incoming: null, lastTransfer: id } },
    ];
    this.#journal.apply(records, { to: floor, stamp: 0 });
    this.#counts.absorb(counts);
    return DONE;
  }

  #liftFence(): void {
    this.#fence?.lift();
    this.#fence = undefined;
  }
}
