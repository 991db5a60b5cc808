import type { Site } from "../commit/site.ts";
import { messageOf } from "../model/errors.ts";
import { micros, type Timestamp } from "../model/time.ts";
import type { Courier } from "../runtime/courier.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { Host } from "../runtime/host.ts";
import type { Journal } from "./journal.ts";

/** What a shard does, from its alarm, about the attempts that nobody has come to finish. */
export class Recovery {
  readonly #host: Host;
  readonly #courier: Courier;
  readonly #journal: Journal;
  readonly #site: Site;
  #seen = new Set<string>();

  constructor(host: Host, courier: Courier, journal: Journal, site: Site) {
    this.#host = host;
    this.#courier = courier;
    this.#journal = journal;
    this.#site = site;
  }

  get hasWork(): boolean {
    const { votes, standings, slate } = this.#journal;
    return votes.count + standings.size > 0 || slate.isBehind;
  }

  /** Returns whether it finished all that was overdue. */
  async run(nowMs: number): Promise<boolean> {
    const stamps = new Map<string, Timestamp>();
    for (const { attempt, ticket } of this.#journal.votes.all()) stamps.set(attempt, ticket.stamp);
    for (const { attempt, stamp } of this.#journal.standings.values()) stamps.set(attempt, stamp);
    // A busy shard always has young attempts, which will end by themselves. If its clock is slow, the next run takes them.
    const youngAfter = micros(nowMs - this.#host.tuning.recoveryMs / 2);
    const overdue = [...stamps].filter(([attempt, stamp]) => stamp <= youngAfter || this.#seen.has(attempt));
    this.#seen = new Set(stamps.keys());

    const finish = (attempt: string): Promise<boolean> =>
      this.#finish(attempt).catch((error: unknown) => {
        // A full disk may fail this, and clean-up, which would cure that, must still get its turn.
        this.#host.runtime.log("recovery_failed", { attempt, error: messageOf(error) });
        return false;
      });
    return (await Promise.all(overdue.map(([attempt]) => finish(attempt)))).every(Boolean);
  }

  /** The coordinator is asked first. Only if it cannot say do the sites of a 3PC attempt settle it among themselves. */
  async #finish(attempt: string): Promise<boolean> {
    const { votes, standings } = this.#journal;
    const vote = votes.get(attempt);
    if (vote === undefined) return this.#site.recover(attempt);

    const deadline = new Deadline(this.#host.runtime, this.#host.tuning.recoveryMs);
    const decision = await this.#courier.ask(vote.coordinator, { kind: "inquire", attempt }, deadline);
    if (votes.get(attempt) === undefined) return true;
    const protocol = standings.get(attempt) === undefined ? "2pc" : "3pc";
    if (decision.kind === "undecided") return false;
    if (decision.kind === "setback" || decision.kind === "in_doubt") {
      return protocol === "3pc" && this.#site.recover(attempt);
    }
    this.#site.report("asked_coordinator", { attempt, id: vote.ticket.id, protocol }, decision);
    this.#site.answer({ kind: "decide", attempt, deadline: vote.ticket.deadline, decision });
    return true;
  }
}
