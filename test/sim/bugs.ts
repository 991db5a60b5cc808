/** Bugs for `npm run sim:bugs` to plant, each by replacing some text of the source. The simulator must catch them all. */
export interface Bug {
  readonly name: string;
  readonly file: string;
  /** It must occur in the file exactly once. */
  readonly sound: string;
  readonly broken: string;
  /** It takes runs with groups to meet it. */
  readonly isGrouped?: true;
}

export const BUGS: readonly Bug[] = [
  {
    name: "no commit-wait",
    file: "src/engine/gateway/gateway.ts",
    sound: "await waitUntilPast(this.#host, outcome.at, reading, deadline);",
    broken: "",
  },
  {
    name: "readers do not wait out what they reveal",
    file: "src/engine/gateway/read-path.ts",
    sound: "await waitUntilPast(this.#host, revealed, reading, deadline);",
    broken: "",
  },
  {
    name: "reads do not raise the floor",
    file: "src/engine/shard/reads.ts",
    sound: "journal.apply([], { to: at, stamp });",
    broken: "",
  },
  {
    name: "no persisted ceiling",
    file: "src/engine/shard/storage/journal.ts",
    sound: "rise !== undefined && rise.to > this.#marks.ceiling",
    broken: "rise !== undefined && rise.to > this.#marks.ceiling && records.length > 0",
  },
  {
    name: "reads do not wait for votes",
    file: "src/engine/shard/reads.ts",
    sound: "vote.answer.preparedAt <= at",
    broken: "false",
  },
  {
    name: "no read locks",
    file: "src/engine/commit/locks.ts",
    sound: "...checks.map((check) => lock(check, false)), ",
    broken: "",
  },
  {
    name: "no range check",
    file: "src/engine/shard/evaluate.ts",
    sound: "return this.#checkUnchanged(check.span, check.since);",
    broken: "return undefined;",
  },
  {
    name: "an answer before the decision is durable",
    file: "src/engine/commit/decision-log.ts",
    sound: "this.#standings.set(standing.attempt, standing);\n    this.#slate.touch();",
    broken: "this.#standings.set(standing.attempt, standing);",
  },
  {
    name: "no receipt",
    file: "src/engine/shard/participant.ts",
    sound: "if (receipt === undefined) return undefined;",
    broken: "return undefined;",
  },
  {
    name: "finished attempts are forgotten",
    file: "src/engine/shard/participant.ts",
    sound: 'message.kind === "prepare" && journal.dedup.isFinished(attempt)',
    broken: "false",
  },
  {
    name: "a commit is called unwritten without a withdrawal",
    file: "src/engine/gateway/commit-path.ts",
    sound: "if (sentUnder === undefined || isDeleted) throw error;",
    broken: "throw error;",
  },
  {
    name: "a replaced coordinator presumes abort without a write",
    file: "src/engine/commit/attempts.ts",
    sound: "log.decide({ attempt, decision: ABORT });",
    broken: "",
  },
  {
    name: "a shard never asks for a decision",
    file: "src/engine/shard/recovery.ts",
    sound: "overdue.map(",
    broken: "[].map(",
  },
  {
    name: "3PC decides without a majority",
    file: "src/engine/commit/quorum.ts",
    sound: 'resolve({ kind: "failed", ballot: 0 })',
    broken: 'resolve({ kind: "majority", accepted })',
  },
  {
    name: "3PC ignores what was accepted",
    file: "src/engine/commit/site.ts",
    sound: "latest?.decision ?? ABORT",
    broken: "ABORT",
  },
  {
    name: "3PC forgets a commit before every site has it",
    file: "src/engine/shard/participant.ts",
    sound: '{ kind: "standing", standing: { ...standing, accepted: null, outcome: decision } }',
    broken: '{ kind: "forget", attempt }',
  },
  {
    name: "a lock makes nobody wait",
    file: "src/engine/shard/locking/leases.ts",
    sound: "this.#leases.size === 0 ? undefined : this.#locks.find(wanted, isInTheWay)",
    broken: "undefined",
  },
  {
    name: "a prepare never dies, and so deadlocks",
    file: "src/engine/shard/locking/lock-queue.ts",
    sound: "if (claim.holdsNothing) return undefined;",
    broken: "return undefined;",
  },
  {
    name: "a span is handed over without its floor",
    file: "src/engine/shard/moving/transfers.ts",
    sound: "{ to: floor, stamp: 0 }",
    broken: "undefined",
  },
  {
    name: "a span is handed over without its receipts",
    file: "src/engine/shard/moving/page.ts",
    sound: "([, [anchor]]) => contains(span, anchor)",
    broken: "() => false",
  },
  {
    name: "a span is handed over with votes undecided",
    file: "src/engine/shard/moving/transfers.ts",
    sound: "isFinal ? this.voteWithin(span) : undefined",
    broken: "undefined",
  },
  {
    name: "a watch does not wait for votes",
    file: "src/engine/shard/watching/watchers.ts",
    sound: "answer.preparedAt <= through",
    broken: "false",
  },
  {
    name: "a replica's safe time passes an undecided vote",
    file: "src/engine/shard/replicating/feed.ts",
    sound: "Math.min(least, answer.preparedAt - 1)",
    broken: "least",
  },
  {
    name: "a replica that is behind a session serves it",
    file: "src/engine/replication/replica.ts",
    sound: "message.at > through",
    broken: "message.at > through && !message.isFloating",
  },
  {
    name: "a locking read moves its snapshot unchecked",
    file: "src/engine/gateway/locking.ts",
    sound: 'return answer.kind === "done";',
    broken: "return true;",
  },
  {
    name: "a leader acknowledges before a majority",
    file: "src/engine/group/leader.ts",
    sound: "if (this.isAlone) return undefined;",
    broken: "this.poke();\n    if (this.store) return undefined;",
    isGrouped: true,
  },
  {
    name: "a member with a shorter log is elected",
    file: "src/engine/group/raft.ts",
    sound: " || compare(point, state.point) < 0",
    broken: "",
    isGrouped: true,
  },
  {
    name: "a new leader forgets the ceiling",
    file: "src/engine/group/raft-node.ts",
    sound: "store.clearStage();",
    broken: `if (this.#roles.tables.exist) this.#host.sql.query("UPDATE slate SET body = json_replace(body, '$.marks.ceiling', 0)");`,
    isGrouped: true,
  },
  {
    name: "a deposed leader's writes are not undone",
    file: "src/engine/group/patch-stream.ts",
    sound: "[...keys, ...doubt.keys]",
    broken: "keys",
    isGrouped: true,
  },
  {
    name: "a member serves beyond its safe time",
    file: "src/engine/group/member-reads.ts",
    sound: " || message.at > safeAt",
    broken: "",
    isGrouped: true,
  },
  {
    name: "deletion: a drop takes a database that was made after its date",
    file: "src/engine/placement/directory.ts",
    sound: "Math.max(entry.layout.since, entry.foundedAt ?? 0)",
    broken: "entry.layout.since",
  },
  {
    name: "deletion: each copy of a drop has a date of its own",
    file: "src/client/channel.ts",
    sound: 'this.#send("drop", { at: latest }, signal)',
    broken: 'this.#send("drop", {}, signal)',
  },
  {
    name: "deletion: a drop is answered before its date has passed",
    file: "src/engine/gateway/administration.ts",
    sound: "Math.max(answer.at, message.at) + margin",
    broken: "answer.at",
  },
  {
    name: "deletion: a drop is answered while shards still serve",
    file: "src/engine/placement/directory.ts",
    sound: "isUnlisted: true });\n    return WAIT;",
    broken: 'isUnlisted: true });\n    return { kind: "deleted", at: 0 };',
  },
  {
    name: "deletion: a resend does not say when its first copy left",
    file: "src/client/channel.ts",
    sound: "attempt.signal, hints)",
    broken: "attempt.signal)",
  },
  {
    name: "deletion: a resend makes the database anew",
    file: "src/engine/gateway/router.ts",
    sound: "Math.min(target.stamp, this.#asOf)",
    broken: "target.stamp",
  },
  {
    name: "deletion: a resend follows a cached layout to the successor",
    file: "src/engine/gateway/router.ts",
    sound: "Math.min(target.stamp ?? END_OF_TIME, this.#asOf)",
    broken: "(target.stamp ?? END_OF_TIME)",
  },
  {
    name: "deletion: a date that is hours ahead is believed",
    file: "src/engine/placement/directory.ts",
    sound: "!this.#clock.isPlausible(at)",
    broken: "false",
  },
  {
    name: "deletion: a transfer's target is not closed",
    file: "src/engine/placement/reconciler.ts",
    sound: "[plan.source, plan.target]",
    broken: "[plan.source]",
  },
  {
    name: "deletion: former coordinators are not closed",
    file: "src/engine/placement/reconciler.ts",
    sound: ", ...entry.formerCoordinators]",
    broken: "]",
    isGrouped: true,
  },
  {
    name: "deletion: a group's log keeps the keys",
    file: "src/engine/group/store.ts",
    sound: "this.#withoutSuperseded(change())",
    broken: "change()",
    isGrouped: true,
  },
  {
    name: "a lock's holder is told only by a refusal",
    file: "src/client/lock-lease.ts",
    sound: "setTimer(this.#ttlMs - marginMs, ",
    broken: "setTimer(10 * this.#ttlMs, ",
  },
  {
    name: "a watch passes over the rest of a partial version",
    file: "src/engine/gateway/version-parts.ts",
    sound: "through: poll.after, fromKey: next };",
    broken: "through: version };",
  },
];
