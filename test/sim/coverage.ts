/** What a set of runs must have hit at least once, or it proves less than it seems to. */
export const FAULTS = [
  "lost call",
  "lost reply",
  "delay",
  "duplicate",
  "one-way partition",
  "two-way partition",
  "cut by a partition",
  "crash",
  "crash at a write",
  "unconfirmed write lost",
  "gateway crash",
  "replacement",
  "replaced instance answered",
  "late alarm",
  "dropped alarm",
  "clock lag",
  "clock step",
  "clock stepped back",
  "clock hours fast",
  "clocks outside ε",
  "deep calls",
  "depth limit",
  "invocation cap",
  "full storage",
  "limits shrunk",
].map((name) => `fault:${name}`);

/** Each path by the event that shows it was taken. */
export const PATHS: Record<string, string> = {
  "a shard asked, and was told commit": "answer:inquire commit",
  "a shard asked, and was told abort": "answer:inquire abort",
  "a shard asked, and was told to wait": "answer:inquire undecided",
  "a shard finished a vote by asking": "log:recovery asked_coordinator",
  "a site resent a decision": "log:recovery decision_resent",
  "a coordinator was in doubt": "answer:inquire in_doubt",
  "a site decided by a ballot of its own": "log:recovery decided_by_quorum",
  "a site promised": "answer:poll agreed",
  "a poll was outbid": "answer:poll outbid",
  "a poll found a commit": "answer:poll commit",
  "a poll found an abort": "answer:poll abort",
  "a proposal was accepted": "answer:accept agreed",
  "a proposal was outbid": "answer:accept outbid",
  "a commit was forgotten": "answer:forget done",
  "a read took a lock": "answer:lock locked",
  "a read waited for a lock": "answer:lock pending",
  "a wait for a lock ran out": "answer:lock too_late",
  "a lease was renewed": "answer:renew done",
  "a lease was released": "answer:release done",
  "a transaction's snapshot moved on": "answer:recheck done",
  "a lost lock kept a snapshot from moving": "answer:recheck rejected",
  "an instance that could not write reset itself": "reset",
  "a replaced instance was fenced by a write": "fenced",
  "a prepare died to an older lock": "answer:prepare conflict",
  "a prepare waited for a lock": "answer:prepare pending",
  "a prepare found a receipt": "answer:prepare settled",
  "a late prepare was turned away": "answer:prepare too_late",
  "a late commit was turned away": "answer:commit too_late",
  "a commit waited for a lock": "answer:commit pending",
  "a read waited for a vote": "answer:get pending",
  "a scan waited for a vote": "answer:scan pending",
  "a read was behind the history": "answer:get rejected",
  "a refusal was stored at the anchor": "answer:refuse settled",
  "a coordinator gave up": "answer:run too_late",
  "a coordinator was overloaded": "answer:run overloaded",
  "a shard was overloaded": "answer:prepare overloaded",
  "a withdrawal proved nothing was written": "answer:withdraw done",
  "a withdrawal found the outcome": "answer:withdraw settled",
  "a withdrawal waited for a vote": "answer:withdraw pending",
  "a resend settled a doubt": "recovery:resend settled a doubt",
  "a stamp from a fast clock was refused": "answer:get clock",
  "a wrong clock was noticed": "log:clock_fault",
  "a caller fell back on its own clock": "log:clock_fallback",
  "a write to a full disk was survived": "log:message_failed",
  "the directory waited for its shards": "answer:open pending",
};

/** Each fault and path with its count. */
export function coverage(counts: ReadonlyMap<string, number>): [string, number][] {
  const events = [...FAULTS.map((fault) => [fault, fault]), ...Object.entries(PATHS)];
  return events.map(([label = "", event = ""]) => [label, counts.get(event) ?? 0]);
}

export function addCounts(total: Map<string, number>, counts: Iterable<readonly [string, number]>): void {
  for (const [event, count] of counts) total.set(event, (total.get(event) ?? 0) + count);
}
