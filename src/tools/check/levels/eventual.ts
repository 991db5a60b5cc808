import { at } from "../collections.ts";
import { abortedRead, garbageRead } from "../graph/versions.ts";
import { isRead, isWrite, nameOf, type Operation, type Step } from "../history.ts";
import type { Model } from "../models.ts";
import { type Refutation, refute } from "../problem.ts";
import { type Atom, show, showKey } from "../values.ts";
import type { Finding, Judge } from "./finding.ts";
import { byKey } from "./sessions.ts";

/** A step and the operation that took it. */
interface Act {
  readonly by: Operation;
  readonly step: Step;
}

/** Once the last write has ended, each process's final read of a key returns the same value, and one that was written. */
export const judgeEventual: Judge = ({ model, operations }) => {
  const quietFrom = operations.reduce(
    (time, { id, endedAt, outcome, steps }) =>
      outcome === "fail" || !steps.some(isWrite) ? time : Math.max(time, outcome === "ok" ? endedAt : id),
    -1,
  );
  let judged = 0;
  let unread = 0;
  let doubt: Finding | undefined;
  for (const [key, touching] of byKey(operations)) {
    const acts = touching.flatMap((by) => by.steps.map((step) => ({ by, step })));
    const writes = acts.filter(({ step }) => isWrite(step));
    const late = acts.filter(({ by, step }) => by.outcome === "ok" && by.id > quietFrom && isRead(step));
    const finals = [...new Map(late.map((read) => [read.by.process, read])).values()];
    if (finals.length === 0) {
      if (writes.some(({ by }) => by.outcome !== "fail")) unread++;
      continue;
    }
    judged++;
    for (const read of finals) {
      const refutation = unwritten(model, read, writes);
      if (refutation !== undefined) return refutation;
    }
    const finding = disagreement(key, finals, writes);
    if (finding?.verdict === "invalid") return finding;
    doubt ??= finding;
  }
  if (doubt !== undefined) return doubt;
  if (judged === 0 && unread > 0) {
    return { verdict: "undecided", lines: ["No read began after the last write ended, so there is nothing to judge."] };
  }
  const lines = ["The reads after the last write agree, on values that were written."];
  if (unread > 0) lines.push(`${unread} of ${unread + judged} keys had no such read, and are not judged.`);
  return { verdict: "valid", lines, witness: [] };
};

function reading({ by, step }: Act): string {
  return `${nameOf(by)} read ${showKey(step.key)} as ${show(step.value)}`;
}

function disagreement(key: Atom, finals: readonly Act[], writes: readonly Act[]): Finding | undefined {
  const differ = (reads: readonly Act[]) => {
    const textOf = ({ step }: Act) => JSON.stringify(step.value);
    const other = reads.find((read) => textOf(read) !== textOf(at(reads, 0)));
    return other && ([at(reads, 0), other] as const);
  };
  // A write in doubt may land between two final reads, and then they differ with nothing wrong.
  const doubtful = writes.filter(({ by }) => by.outcome === "info");
  const showsDoubtful = ({ step: { value } }: Act) =>
    doubtful.some(({ step }) => (step.action === "write" ? step.value === value : contains(value, step.value)));
  const certain = differ(finals.filter((read) => !showsDoubtful(read)));
  const pair = certain ?? differ(finals);
  if (pair === undefined) return undefined;
  const line = `After the last write, ${pair.map(reading).join(" but ")}. Each is its process's final read.`;
  if (certain !== undefined) return refute("divergence", [pair[0].by, pair[1].by], line);
  return { verdict: "undecided", lines: [line, `A write to ${showKey(key)} is in doubt, and may have come between.`] };
}

function contains(whole: Step["value"], part: Step["value"]): boolean {
  return Array.isArray(whole) ? whole.includes(part) : String(whole).includes(String(part));
}

/** Refutes a final read that the writes, in whatever order, would not have left. */
function unwritten({ holds, initial }: Model, read: Act, writes: readonly Act[]): Refutation | undefined {
  const { by: reader, step } = read;
  const live = writes.filter(({ by }) => by.outcome !== "fail");
  const acknowledged = live.filter(({ by }) => by.outcome === "ok");
  const lost = ({ by }: Act) =>
    refute("lost-write", [by, reader], `After the last write, ${reading(read)}, without what ${nameOf(by)} wrote.`);
  const invented = (value: Atom) => {
    const failed = writes.find((write) => write.by.outcome === "fail" && write.step.value === value);
    return failed ? abortedRead(reader, failed.by, step.key, value) : garbageRead(reader, step.key, value);
  };

  if (step.action === "read-list") {
    // Acknowledged appends claim their elements first. What is left must come from those in doubt.
    const left = new Map<unknown, number>();
    for (const element of step.value) left.set(element, (left.get(element) ?? 0) + 1);
    for (const write of [...acknowledged, ...live.filter(({ by }) => by.outcome === "info")]) {
      const count = left.get(write.step.value) ?? 0;
      if (count === 0 && write.by.outcome === "ok") return lost(write);
      left.set(write.step.value, Math.max(0, count - 1));
    }
    const extra = step.value.find((element) => left.get(element) !== 0);
    if (extra === undefined) return undefined;
    if (!live.some((write) => write.step.value === extra)) return invented(extra);
    return refute("duplicate-element", [reader], `${reading(read)}, with ${show(extra)} more often than appended.`);
  }

  const valuesOf = (action: Step["action"]) => live.filter((w) => w.step.action === action).map((w) => w.step.value);
  const pieces = valuesOf("append").map(String);
  const growsFrom = (base: Step["value"]) =>
    holds === "text" ? isSpelled(String(step.value), String(base), pieces) : step.value === base;
  if (valuesOf("write").some(growsFrom)) return undefined;
  if (!growsFrom(initial)) return invented(step.value);
  const missing = acknowledged.find(
    (write) => write.step.action === "write" || !contains(step.value, write.step.value),
  );
  return missing && lost(missing);
}

/** Whether `text` is `base` followed by some of `pieces`. */
function isSpelled(text: string, base: string, pieces: readonly string[]): boolean {
  const reached = new Set(text.startsWith(base) ? [base.length] : []);
  for (const length of reached) {
    for (const piece of pieces) if (text.startsWith(piece, length)) reached.add(length + piece.length);
  }
  return reached.has(text.length);
}
