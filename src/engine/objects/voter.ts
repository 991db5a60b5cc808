import { messageOf } from "../../api/errors.ts";
import type { ObjectView } from "../../api/objects.ts";
import { END_OF_TIME, type Timestamp } from "../../api/time.ts";
import { Deadline } from "../../runtime/deadline.ts";
import { RecentMap } from "../../runtime/recent-map.ts";
import { ownerOf } from "../commit/locks.ts";
import type { Decision, PrepareMessage, YesVote } from "../messages/commit.ts";
import { setback } from "../messages/common.ts";
import type { CallMessage } from "../messages/objects.ts";
import type { Answer } from "../messages/protocol.ts";
import { Drafts } from "./drafts.ts";
import { awaitVersion, learnDecision } from "./resolver.ts";
import type { Effects, ObjectStore, ObjectVote, ParticipantHost } from "./store.ts";

export interface VoterListener {
  /** The vote is gone. It is called before anything of the owner's runs. */
  onReleased(vote: ObjectVote<unknown>, hasCommitted: boolean): void;
  /** An inquiry has ended, with whatever result, or a released vote's hooks have run. */
  onChange(): void;
}

/** An object's side of a commit: its version, its drafts, and its one vote from the prepare to the end. Whose turn it is, is the caller's affair. */
export class Voter<Write> {
  readonly #host: ParticipantHost;
  readonly #store: ObjectStore<Write>;
  readonly #listener: VoterListener;
  readonly #drafts: Drafts<Write>;
  /** Attempts and transactions that are over. A late message for one that has dropped out only makes others wait. */
  readonly #finished = new RecentMap<true>();
  #instance: string | undefined;
  #version = "";
  #commits = 0;
  #readAt: Timestamp = 0;
  #hooks: Effects<Write>["hooks"] = [];
  #applying: Promise<boolean> | undefined;
  /** The time that is left before the vote is worth asking about. One from before a restart is worth it at once. */
  #patience: Deadline | undefined;
  #cancelInquiry: (() => void) | undefined;

  constructor(host: ParticipantHost, store: ObjectStore<Write>, listener: VoterListener) {
    this.#host = host;
    this.#store = store;
    this.#listener = listener;
    this.#drafts = new Drafts(host);
  }

  /** Ordinary writes have no timestamps, so a version is a nonce of this instance and a count of its writes. */
  get version(): string {
    this.#instance ??= this.#host.runtime.newId();
    const version = `${this.#instance}.${this.#store.changes() + this.#commits}`;
    if (version !== this.#version) this.#drafts.clear();
    this.#version = version;
    return version;
  }

  /** Orders transactions at this object whatever the clocks say: a commit gets a timestamp above it, and a reader a snapshot. */
  get #floor(): Timestamp {
    return Math.max(this.#readAt, this.#store.floor());
  }

  /**
   * A transaction has seen the object as it is now, together with keys at `at`. Whoever sees a later ordinary
   * write comes after that transaction, and must not go back behind its keys.
   */
  noteRead(at: Timestamp): void {
    this.#readAt = Math.max(this.#readAt, at);
  }

  /** Whether this instance gave out that version. If it has been replaced since, the answer will never leave. */
  confirm(version: string): boolean {
    const hasGiven = this.#instance !== undefined && version.startsWith(`${this.#instance}.`);
    if (hasGiven) this.#store.fence(this.#floor);
    return hasGiven;
  }

  isCurrent({ version, draft }: ObjectView): boolean {
    return version === this.version && this.#drafts.get(draft) !== undefined;
  }

  isFinished(name: string): boolean {
    return this.#finished.get(name, this.#host.runtime) === true;
  }

  finish(name: string): void {
    this.#finished.set(name, true, this.#host.runtime, this.#host.tuning.recoveryMsMax);
  }

  call({ method, args, seen, readAt, owner }: CallMessage): Answer<CallMessage> {
    const { version } = this;
    const parent = seen?.draft ?? null;
    const earlier = this.#drafts.get(parent);
    if (earlier === undefined || (seen?.version ?? version) !== version) return { kind: "changed" };
    const trial = this.#store.trial(earlier, { method, args });
    if (trial.kind === "rejected") return trial;
    this.noteRead(readAt);
    const draft = this.#drafts.extend(parent, trial, owner !== undefined);
    return { kind: "called", completion: trial.completion, version, draft, floor: this.#floor };
  }

  timestampFor({ ticket, after }: PrepareMessage): Timestamp {
    return Math.max(ticket.stamp, after, this.#floor) + 1;
  }

  /** For a prepare whose view `isCurrent`, at an object that holds no vote. */
  vote(message: PrepareMessage): Answer<PrepareMessage> {
    const { ticket, attempt, coordinator, quorum, view } = message;
    const { id, stamp, deadline } = ticket;
    const preparedAt = this.timestampFor(message);
    const effects = this.#drafts.get(view?.draft ?? null);
    if (effects === undefined || preparedAt > deadline)
      return setback("too_late", "the commit reached an object after its deadline, or a clock is wrong");
    const shards = quorum?.sites.slice(1) ?? null;
    const owner = ownerOf(ticket);
    this.#store.hold({ attempt, owner, id, stamp, deadline, preparedAt, coordinator, shards, writes: effects.writes });
    this.#hooks = effects.hooks;
    this.#patience = new Deadline(this.#host.runtime, this.#host.tuning.recoveryMs);
    return yesAt(preparedAt);
  }

  /** Returns whether the object is done with the attempt. A commit takes until its version has passed. */
  decide(attempt: string, decision: Decision): boolean | Promise<boolean> {
    const { vote } = this.#store;
    if (vote?.attempt !== attempt) {
      this.finish(attempt);
      // If this instance has been replaced, the vote may be with its successor, and the sites must not forget the commit.
      if (decision.kind === "commit") this.#store.fence(this.#floor);
      return true;
    }
    if (decision.kind === "commit") {
      this.#applying ??= this.#apply(vote, decision.version).finally(() => {
        this.#applying = undefined;
      });
    }
    return this.#applying ?? this.#release(vote, null);
  }

  /** Somebody has met the vote. If it is still there when it is old, the object asks what became of it. */
  noteWaiter(): void {
    if (this.#store.vote === undefined || this.#cancelInquiry !== undefined) return;
    const { runtime, tuning } = this.#host;
    const cancel = runtime.setTimer(this.#patience?.remainingMs ?? 0, async () => {
      await this.inquire();
      if (this.#cancelInquiry !== cancel) return;
      this.#cancelInquiry = undefined;
      this.#patience = new Deadline(runtime, tuning.recoveryMs);
      this.#listener.onChange();
    });
    this.#cancelInquiry = cancel;
  }

  /** Asks once, and acts on the answer. It never rejects. */
  async inquire(): Promise<void> {
    const { vote } = this.#store;
    if (vote === undefined) return;
    const { runtime } = this.#host;
    const { id, attempt, shards } = vote;
    try {
      const decision = await (this.#applying?.then(() => undefined) ?? learnDecision(this.#host, vote));
      // Once the object has acknowledged a commit, the sites forget it and say "abort".
      if (decision === undefined || this.#store.vote !== vote || !(await this.decide(attempt, decision))) return;
      runtime.log("recovery", {
        how: "object_asked",
        id,
        attempt,
        protocol: shards ? "3pc" : "2pc",
        decision: decision.kind,
      });
    } catch (error) {
      runtime.log("recovery_failed", { attempt, error: messageOf(error) });
    }
  }

  async #apply(vote: ObjectVote<Write>, version: Timestamp): Promise<boolean> {
    return (await awaitVersion(this.#host, version)) && this.#release(vote, version);
  }

  #release(vote: ObjectVote<Write>, version: Timestamp | null): true {
    this.#store.release(version);
    const hooks = version === null ? [] : this.#hooks;
    // A commit that only read the object leaves its version as it is, and so costs other transactions no rerun.
    if (version !== null && vote.writes.length + hooks.length > 0) this.#commits++;
    this.#hooks = [];
    this.finish(vote.attempt);
    this.#cancelInquiry?.();
    this.#cancelInquiry = undefined;
    this.#listener.onReleased(vote, version !== null);
    for (const hook of hooks) runHook(this.#host, hook);
    this.#listener.onChange();
    return true;
  }
}

export function yesAt(preparedAt: Timestamp): YesVote {
  return { kind: "yes", preparedAt, validBefore: END_OF_TIME, sums: [], removed: 0 };
}

/** The change has been made, so a hook's failure is nobody's to catch. */
export function runHook({ runtime }: Pick<ParticipantHost, "runtime">, hook: () => unknown): void {
  (async () => hook())().catch((error: unknown) => runtime.log("after_commit_failed", { error: messageOf(error) }));
}
