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
  "a shard finished a vote by asking": "log:vote_recovered",
  "a coordinator resent decisions": "log:decisions_resent",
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
