import type { Outcome } from "../../api/requests.ts";
import type { Timestamp } from "../../api/time.ts";
import { Deadline } from "../../runtime/deadline.ts";
import type { Host } from "../host/host.ts";
import type { Part, RunMessage } from "../messages/commit.ts";
import type { Setback } from "../messages/common.ts";
import { AFRESH, type Attempt, type Attempts, type Retry } from "./attempts.ts";
import { type Fate, fatesOf, isOutcome, joinRuns } from "./round.ts";
import type { Verdict } from "./tally.ts";

export type RoundResult =
  /** Every shard voted. Each outcome among the fates is final. */
  | { readonly kind: "decided"; readonly fates: readonly Fate[] }
  /** Nothing is known to have applied. `failed` has the shards that would not vote for it, by name, and why. */
  | { readonly kind: "aborted"; readonly failed: ReadonlyMap<string, Setback["cause"]> };

/**
 * Makes attempts at a round for a short while. Its sites are fixed before the first prepare, and each stores a vote
 * even if all its members have left. A site with no standing would tell a poll "abort" of a round that had committed.
 */
export async function runRound(
  { runtime, tuning }: Host,
  attempts: Attempts,
  { runs, sharedKeys, after }: { runs: readonly RunMessage[]; sharedKeys: ReadonlySet<string>; after: Timestamp },
  onRetry: () => void,
): Promise<RoundResult> {
  const run = joinRuns(runs, sharedKeys);
  const deadline = new Deadline(runtime, tuning.roundMs);
  const prefix = runtime.newId();

  for (let [count, retry]: [number, Retry] = [1, { ...AFRESH, after }]; ; count++) {
    let fates: readonly Fate[] | undefined;
    const decide = (first: Timestamp): Verdict => {
      fates = fatesOf(runs, sharedKeys, attempt.votes, first);
      return decisionOf(fates.map((fate) => (isOutcome(fate) ? fate : null)));
    };
    const round = { silenceMs: deadline.remainingMs + tuning.roundMs / 2, decide };
    const attempt: Attempt = { name: `${prefix}.${count}`, run, asked: [], votes: new Map(), round };
    const verdict = await attempts.attempt(attempt, retry, deadline);
    // A bound was judged against other members' sums, so even a refusal holds only if the round has committed.
    if (fates !== undefined && (verdict.kind === "commit" || !fates.some(isOutcome))) return { kind: "decided", fates };
    if (verdict.kind !== "retry" || deadline.hasPassed)
      return { kind: "aborted", failed: failedShards(attempt, verdict) };
    retry = { ...verdict, after: Math.max(retry.after, verdict.after) };
    onRetry();
  }
}

/** A round that every member has left is aborted. */
function decisionOf(outcomes: readonly (Outcome | null)[]): Verdict {
  const last = outcomes.findLast((outcome) => outcome !== null);
  return last === undefined ? AFRESH : { kind: "commit", version: last.at, sums: [], outcomes };
}

function failedShards({ run, asked, votes }: Attempt, verdict: Verdict): Map<string, Setback["cause"]> {
  const hasTimedOut = verdict.kind === "setback" && verdict.cause === "unreachable";
  const causeAt = (part: Part): Setback["cause"] | undefined => {
    const vote = votes.get(part);
    if (vote === undefined) return hasTimedOut && asked.includes(part.shard) ? "unreachable" : undefined;
    // It was only waiting for a lock. The next round will be as old, and so gets there in the end.
    return vote.kind === "setback" && vote.cause !== "too_late" ? vote.cause : undefined;
  };
  const failed = new Map<string, Setback["cause"]>();
  for (const part of run.parts) {
    const cause = causeAt(part);
    if (cause !== undefined) failed.set(part.shard.name, cause);
  }
  return failed;
}
