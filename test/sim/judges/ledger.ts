import assert from "node:assert/strict";
import { DeferredRefusal } from "../../../src/api/deferred-refusal.ts";
import { TidemarkError } from "../../../src/api/errors.ts";
import type {
  CommitResult,
  WireChanges,
  WireCommit,
  WireRead,
  WireSnapshot,
  WireWatch,
} from "../../../src/api/wire.ts";
import type { RequestHints, Transport } from "../../../src/client/transport.ts";
import type { Scheduler } from "../world/scheduler.ts";

export interface LoggedRead {
  readonly request: WireRead;
  readonly answer: WireSnapshot;
  /** In true time. */
  readonly sentAt: number;
  readonly answeredAt: number;
}

export interface LoggedPoll {
  readonly request: WireWatch;
  readonly answer: WireChanges;
  readonly answeredAt: number;
}

export interface LoggedCommit {
  readonly request: WireCommit & Pick<RequestHints, "objects">;
  /** When its first copy was sent. */
  readonly sentAt: number;
  /** What the first copy to be settled was told, and when. A wait that was left to the client counts as done. */
  outcome?: { readonly answer: CommitResult | { code: string }; readonly answeredAt: number };
  /** Copies that have not been told that they wrote nothing. */
  doubtful: number;
}

/** The commits of named locks are made inside the gateway, out of the ledger's sight. Their workload judges those keys. */
const isLogged = ({ key }: { key: string }): boolean => !key.startsWith("locked/");

/** Every request that any client sends, with its answer, whichever workload it is for. */
export class Ledger {
  readonly reads: LoggedRead[] = [];
  readonly polls: LoggedPoll[] = [];
  readonly commits = new Map<string, LoggedCommit>();
  readonly #scheduler: Scheduler;
  readonly #fail: (error: Error) => void;

  constructor(scheduler: Scheduler, fail: (error: Error) => void) {
    this.#scheduler = scheduler;
    this.#fail = fail;
  }

  /** The commits that may or may not have applied. All others without an outcome were promised not to. */
  get inDoubt(): LoggedCommit["request"][] {
    return [...this.commits.values()]
      .filter((commit) => !commit.outcome && commit.doubtful > 0)
      .map(({ request }) => request);
  }

  watch(transport: Transport): Transport {
    return (operation, body, signal, hints) => {
      const answer = transport(operation, body, signal, hints);
      if (operation === "read")
        void this.#logRead(JSON.parse(body ?? ""), answer as Promise<WireSnapshot>, hints?.mayDeferWait);
      if (operation === "changes") void this.#logPoll(JSON.parse(body ?? ""), answer as Promise<WireChanges>);
      if (operation === "commit") {
        const request = { ...JSON.parse(body ?? ""), objects: hints?.objects };
        this.#logCommit(request, answer as Promise<CommitResult>, hints?.mayDeferWait).catch(this.#fail);
      }
      return answer;
    };
  }

  async #logRead(request: WireRead, promised: Promise<WireSnapshot>, mayDeferWait = false): Promise<void> {
    const sentAt = this.#scheduler.now;
    const answer = await promised.catch(() => undefined);
    if (answer === undefined || !(request.keys ?? []).every((key) => isLogged({ key }))) return;
    const ranges = answer.ranges.map((page) => ({ ...page, entries: page.entries.filter(isLogged) }));
    this.reads.push({
      request,
      answer: { ...answer, ranges, ...(!mayDeferWait && { deferred: undefined }) },
      sentAt,
      answeredAt: this.#scheduler.now,
    });
  }

  async #logPoll(request: WireWatch, promised: Promise<WireChanges>): Promise<void> {
    const answer = await promised.catch(() => undefined);
    if (answer === undefined) return;
    const events = answer.events.map((event) => ({ ...event, changes: event.changes.filter(isLogged) }));
    const logged = { ...answer, events: events.filter(({ changes }) => changes.length > 0) };
    this.polls.push({ request, answer: logged, answeredAt: this.#scheduler.now });
  }

  async #logCommit(
    request: LoggedCommit["request"],
    promised: Promise<CommitResult>,
    mayDeferWait = false,
  ): Promise<void> {
    const id = request.id ?? "";
    const commit: LoggedCommit = this.commits.get(id) ?? { request, sentAt: this.#scheduler.now, doubtful: 0 };
    this.commits.set(id, commit);
    commit.doubtful++;
    const outcome = promised.then(({ version, results }) => ({ version, results }));
    let owedUntil = 0;
    const answer = await outcome.catch((error: unknown) => {
      if (mayDeferWait && error instanceof DeferredRefusal) owedUntil = error.deferral.deferred.until + 1;
      if (!(error instanceof TidemarkError) || error.code === "outcome_unknown") return undefined;
      commit.doubtful--;
      // The gateway's own refusal of a future timestamp is not stored, and a later copy may pass.
      return error.retryable || error.code === "timestamp_in_future" ? undefined : { code: error.code };
    });
    if (answer === undefined) return;
    commit.outcome ??= { answer, answeredAt: Math.max(this.#scheduler.now, owedUntil) };
    assert.deepEqual(answer, commit.outcome.answer, `two copies of the commit ${id} had different outcomes`);
  }
}
