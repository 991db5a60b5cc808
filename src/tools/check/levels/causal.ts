import type { Deadline } from "../budget.ts";
import { at, entry, groupBy } from "../collections.ts";
import { infer } from "../graph/solve.ts";
import type { Inference } from "../graph/versions.ts";
import { isWrite, nameOf, type Operation, type Step } from "../history.ts";
import { type Precedence, programOrder, refute } from "../problem.ts";
import { solve } from "../solve.ts";
import { type Atom, showName } from "../values.ts";
import { hasReads, judgeFifo, observerFirst, withoutReads } from "./fifo.ts";
import { type Finding, type Judge, judgeViews, type Subject, type View } from "./finding.ts";
import { shortcut } from "./one-order.ts";
import { VectorClocks } from "./vector-clocks.ts";

const SUMMARY = "Each process sees the writes in an order that respects happens-before.";

/** Causal memory: each process has a legal order of all writes and its own reads that respects happens-before. */
export const judgeCausal: Judge = (whole, deadline) => {
  const operations = whole.operations.map((each) => (each.outcome === "ok" ? each : withoutReads(each)));
  const subject = { model: whole.model, operations };
  const finding = judgeTraceable(subject, deadline) ?? shortcut(whole, deadline);
  if (finding !== undefined) return finding;
  const weaker = judgeFifo(subject, deadline);
  if (weaker.verdict === "invalid") return weaker;
  if (!operations.some(({ steps }) => steps.some(({ action }) => action === "append"))) {
    return judgeEverySource(subject, deadline);
  }
  const line = "The reads do not say which appends they saw, so happens-before is not known. The history is fifo.";
  return { verdict: "undecided", lines: [line] };
};

/** Undefined unless every read names the writes that it saw. */
function judgeTraceable(subject: Subject, deadline: Deadline): Finding | undefined {
  const { model, operations } = subject;
  const readsFrom: Precedence[] = [];
  const observers = new Set(operations.filter(hasReads).map(({ process }) => process));
  const blind = new Map(operations.map((operation) => [operation, withoutReads(operation)]));
  const originals = new Map([...blind].map(([original, stripped]) => [stripped, original]));
  const asSeenBy = (observer: Operation["process"]) => (operation: Operation) =>
    operation.process === observer ? operation : (blind.get(operation) ?? operation);

  // One observer at a time, because two of them may disagree about the order of writes and both be right.
  for (const observer of observers) {
    deadline.enforce();
    const inference = infer({ model, operations: operations.map(asSeenBy(observer)) });
    if ("verdict" in inference) return inference;
    if (!inference.isComplete) return undefined;
    for (const { writer, to, key, value } of sourcesOf(inference, model.holds === "list")) {
      readsFrom.push({ from: originals.get(writer) ?? writer, to, kind: "wr", key, value });
    }
  }

  const happensBefore = [...programOrder(operations), ...readsFrom];
  const clocks = new VectorClocks(operations, happensBefore);
  const seenWriters = new Set(readsFrom.map(({ from }) => from));
  const view = (of: string, members: readonly Operation[], see: (operation: Operation) => Operation): View => {
    const settle = (each: Operation): Operation =>
      seenWriters.has(each) ? { ...see(each), outcome: "ok" } : see(each);
    const seen = new Map(members.map((member) => [member, settle(member)]));
    const precedences = happensBefore.flatMap((precedence) => {
      const [from, to] = [seen.get(precedence.from), seen.get(precedence.to)];
      return from && to ? { ...precedence, from, to } : [];
    });
    return { of, model, operations: [...seen.values()], isRealTime: false, precedences };
  };
  if (clocks.isCircular) {
    const circle = solve(view("all", operations, withoutReads), deadline);
    if (circle.verdict === "invalid") return circle;
  }

  function* views(): Iterable<View> {
    for (const [observer, reads] of groupBy(operations.filter(hasReads), ({ process }) => process)) {
      // What did not happen before the last read can all go after it, in any order that happens-before allows.
      const past = operations.filter((operation) => clocks.isAtOrBefore(operation, at(reads, reads.length - 1)));
      yield view(`process ${showName(observer)}`, observerFirst(past, observer), asSeenBy(observer));
    }
  }
  return judgeViews(views(), deadline, SUMMARY);
}

/** Who saw whose write. To read a list is to see every append in it, of which only the new ones need an edge. */
function* sourcesOf({ keys }: Inference, isList: boolean) {
  for (const versions of keys) {
    let unseen: { writer: Operation; key: Atom; value: Atom }[] = [];
    for (const { writer, key, value, readers } of versions) {
      if (!isList) unseen = [];
      if (writer !== null) unseen.push({ writer, key, value });
      if (readers.length === 0) continue;
      const first = readers.reduce((a, b) => (b.id < a.id ? b : a));
      for (const source of unseen) if (source.writer !== first) yield { ...source, to: first };
      unseen = [];
    }
  }
}

/**
 * Where values repeat, the history is causal if it is for some choice of the write that each read saw. This gives
 * every write a value of its own and tries the choices read by read, leaving out the reads not yet reached.
 */
function judgeEverySource({ model, operations }: Subject, deadline: Deadline): Finding {
  const labels = new Map<Step, number>();
  const writes = new Map<Atom, { writer: Operation; step: Step }[]>();
  for (const writer of operations) {
    for (const step of writer.steps.filter(isWrite)) {
      labels.set(step, labels.size);
      if (writer.outcome !== "fail") entry(writes, step.key, () => []).push({ writer, step });
    }
  }
  const reads = operations.flatMap((reader) =>
    reader.steps
      .filter(({ action }) => action === "read")
      .map((step) => {
        const distance = ({ id }: Operation) => (id < reader.endedAt ? reader.endedAt - id : reader.endedAt + id);
        const sources = (writes.get(step.key) ?? []).filter((write) => write.step.value === step.value);
        sources.sort((a, b) => distance(a.writer) - distance(b.writer));
        const choices: Atom[] = sources.map((source) => labels.get(source.step) ?? null);
        return { reader, step, choices: step.value === model.initial ? [model.initial, ...choices] : choices };
      }),
  );

  const picks = [0];
  let furthest = 0;
  while (picks.length > 0) {
    const depth = picks.length - 1;
    furthest = Math.max(furthest, depth);
    if (at(picks, depth) < at(reads, depth).choices.length) {
      const chosen = new Map(picks.map((pick, index) => [at(reads, index).step, at(at(reads, index).choices, pick)]));
      const relabel = (step: Step): Step[] => {
        const value = labels.get(step) ?? chosen.get(step);
        return value === undefined || step.action === "read-list" ? [] : [{ ...step, value }];
      };
      const relabelled = operations.map((operation) => ({ ...operation, steps: operation.steps.flatMap(relabel) }));
      const finding = judgeTraceable({ model, operations: relabelled }, deadline);
      if (finding?.verdict === "valid") {
        if (picks.length === reads.length) return finding;
        picks.push(0);
        continue;
      }
    } else picks.pop();
    if (picks.length > 0) picks.push((picks.pop() ?? 0) + 1);
  }
  const { reader } = at(reads, furthest);
  const line = `Whichever writes the reads up to ${nameOf(reader)} saw, some process sees an effect before its cause.`;
  return refute("no-legal-order", [reader], line);
}
