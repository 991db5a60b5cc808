import { compareKeys, contains } from "../model/keys.ts";
import { type Answer, type AwaitMessage, type Change, type ChangesMessage, setback } from "../model/messages.ts";
import { tooOld } from "../model/requests.ts";
import { micros, type Timestamp } from "../model/time.ts";
import { entryBytes } from "../model/values.ts";
import type { Host } from "../runtime/host.ts";
import type { Slot } from "./call.ts";
import { latestStart, startsWithin } from "./history-starts.ts";
import type { Journal } from "./journal.ts";
import { changedAt, isLive } from "./version-reader.ts";
import type { Mutation } from "./versions.ts";
import type { Vote } from "./votes.ts";

interface Watcher {
  readonly message: AwaitMessage;
  readonly slot: Slot;
  readonly cancel: () => void;
}

/**
 * A shard's side of watching. It keeps no queue for anybody: a watcher is only woken, and then reads what it
 * has missed from the history, at its own pace. So a slow one costs the shard nothing.
 */
export class Watchers {
  readonly #host: Host;
  readonly #journal: Journal;
  readonly #waiting = new Map<string, Watcher>();

  constructor(host: Host, journal: Journal) {
    this.#host = host;
    this.#journal = journal;
  }

  /** Answers when something in the span has changed, or at the end of the wait. It never writes. */
  await(message: AwaitMessage, slot: Slot): void {
    const { runtime, tuning } = this.#host;
    const { watch, span, after, stamp, waitMs } = message;
    this.dismiss(watch);
    const isFull = this.#waiting.size >= tuning.shardWatches;
    const refusal = isFull
      ? setback("overloaded", `${tuning.shardWatches} watches are waiting at a shard`)
      : this.#screen(message);
    if (refusal !== undefined) {
      slot.answer(refusal);
      return;
    }

    const { floor, timeline } = this.#journal;
    const until = Math.max(floor, stamp + micros(waitMs));
    const { changes, through } = timeline.between(after, until, tuning.pageRows);
    const next = changes.reduce((first, [at, key]) => (contains(span, key) ? Math.min(first, at) : first), through);
    const isQuiet = next === until && !changes.some(([at, key]) => at === until && contains(span, key));
    // What is above the floor and the stamp can only be an expiry that is still to come.
    const delayMs = isQuiet ? waitMs : next <= floor ? 0 : Math.max(0, (next - stamp) / 1000);
    const end = (): void => {
      // Changes elsewhere on the shard will be cleaned up in time, and the watcher must have moved past them by then.
      const hasMoved = !isQuiet || changes.length > 0 || timeline.writes.lastAt > after;
      this.#wake(watch, hasMoved ? { kind: "stirred", at: isQuiet ? 0 : next } : { kind: "done" });
    };
    this.#waiting.set(watch, { message, slot, cancel: runtime.setTimer(delayMs, end) });
  }

  noteWrite(version: Timestamp, mutations: readonly Mutation[]): void {
    for (const [watch, { message }] of this.#waiting) {
      if (mutations.some(({ key }) => contains(message.span, key))) this.#wake(watch, { kind: "stirred", at: version });
    }
  }

  /** Sends away those whose keys have left. */
  noteTenure(): void {
    for (const [watch, { message }] of this.#waiting) {
      if (!this.#journal.owns(message)) this.#wake(watch, setback("wrong_shard", "the shard does not own these keys"));
    }
  }

  dismiss(watch: string): void {
    this.#wake(watch, { kind: "done" });
  }

  /** Like a snapshot read, it raises the floor and waits for votes, after which nothing up to `at` can change. */
  changes(message: ChangesMessage): Answer<ChangesMessage> | Vote {
    const { span, after, stamp, at, maxBytes, isAlone } = message;
    const journal = this.#journal;
    const refusal = this.#screen(message);
    if (refusal !== undefined) return refusal;
    journal.apply([], { to: at, stamp });
    const stretch = journal.timeline.between(after, at, this.#host.tuning.pageRows);
    const vote = journal.votes.blocker(
      [{ span, exclusive: false }],
      at,
      ({ answer }) => answer.preparedAt <= stretch.through,
    );
    if (vote !== undefined) return vote;

    const found = stretch.changes.filter(([, key]) => contains(span, key));
    found.sort((a, b) => a[0] - b[0] || compareKeys(a[1], b[1]));
    const changes: Change[] = [];
    let bytes = 0;
    for (const [index, [version, key]] of found.entries()) {
      const head = journal.versions.head(key, version);
      const previous = found[index - 1];
      if (changedAt(head, version) !== version || (previous?.[0] === version && previous[1] === key)) continue;
      const value = isLive(head, version) ? journal.versions.valueOf(head) : null;
      bytes += entryBytes(key, value ?? undefined);
      // A version is never cut in two. It is too large only for its share of a page, and will be asked for alone.
      if (bytes > maxBytes && !isAlone) {
        return {
          kind: "changed",
          changes: changes.filter((change) => change.version < version),
          bytes,
          through: version - 1,
        };
      }
      changes.push({ version, key, value, expiresAt: value && head.expiresAt });
    }
    return { kind: "changed", changes, bytes, through: stretch.through };
  }

  #screen({ span, after }: AwaitMessage | ChangesMessage): (Answer<AwaitMessage> & Answer<ChangesMessage>) | undefined {
    if (!this.#journal.owns({ span })) return setback("wrong_shard", "the shard does not own these keys");
    this.#journal.isWatched = true;
    const oldest = latestStart(startsWithin(this.#journal.history, span));
    return after < oldest ? { kind: "rejected", refusal: tooOld(after, oldest) } : undefined;
  }

  #wake(watch: string, answer: Answer<AwaitMessage>): void {
    const watcher = this.#waiting.get(watch);
    this.#waiting.delete(watch);
    watcher?.cancel();
    watcher?.slot.answer(answer);
  }
}
