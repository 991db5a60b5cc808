import { entry, groupBy } from "../collections.ts";
import { isRead, isWrite, nameOf, type Operation } from "../history.ts";
import { programOrder } from "../problem.ts";
import { type Atom, showKey, showName } from "../values.ts";
import { hasReads, withoutReads } from "./fifo.ts";
import { type Judge, judgeViews, type Subject, type View } from "./finding.ts";
import { shortcut } from "./one-order.ts";

/** For each key, the operations that touch it, cut down to their steps on it. */
export function byKey(operations: readonly Operation[]): Map<Atom, Operation[]> {
  const keys = new Map<Atom, Operation[]>();
  for (const operation of operations) {
    for (const [key, steps] of groupBy(operation.steps, (step) => step.key)) {
      entry(keys, key, () => []).push({ ...operation, steps });
    }
  }
  return keys;
}

/**
 * Gives the writes to one key that could bear on some reads of it. One whose value they did not return can always go
 * just before its process's next write, or last of all, so it is left out. An append leaves its mark on every read.
 */
function writeFinder(operations: readonly Operation[]): (readers: readonly Operation[]) => Operation[] {
  const writers = operations.map(withoutReads).filter(({ steps }) => steps.length > 0);
  if (writers.some(({ steps }) => steps.some(({ action }) => action === "append"))) return () => writers;
  const byValue = new Map<unknown, Operation[]>();
  for (const writer of writers) for (const { value } of writer.steps) entry(byValue, value, () => []).push(writer);
  return (readers) => {
    const values = readers.flatMap(({ steps }) => steps.filter(isRead).map(({ value }) => value));
    return [...new Set([...new Set(values)].flatMap((value) => byValue.get(value) ?? []))];
  };
}

function* readYourWritesViews({ model, operations: all }: Subject): Iterable<View> {
  for (const [key, touching] of byKey(all)) {
    const writesFor = writeFinder(touching);
    const lastWrites = new Map<Operation["process"], Operation>();
    for (const operation of touching) {
      const { id, process, outcome, steps } = operation;
      if (hasReads(operation)) {
        const own = lastWrites.get(process);
        const others = writesFor([operation]).filter((writer) => writer.id !== id && writer.id !== own?.id);
        const operations = [operation, ...(own ? [own] : []), ...others];
        const of = `process ${showName(process)} in ${nameOf(operation)}, for ${showKey(key)}`;
        yield { of, model, operations, isRealTime: false, precedences: programOrder(operations) };
      }
      if (outcome === "ok" && steps.some(isWrite)) lastWrites.set(process, withoutReads(operation));
    }
  }
}

function* monotonicReadsViews({ model, operations: all }: Subject): Iterable<View> {
  for (const [key, touching] of byKey(all)) {
    const writesFor = writeFinder(touching);
    // What a transaction reads after it has written the key is the business of read-your-writes.
    const readers = touching.map((operation) => {
      const firstWrite = operation.steps.findIndex(isWrite);
      return firstWrite < 0 ? operation : { ...operation, steps: operation.steps.slice(0, firstWrite) };
    });
    for (const [process, reads] of groupBy(readers.filter(hasReads), (reader) => reader.process)) {
      const writes = writesFor(reads);
      const precedences = [...programOrder(reads), ...programOrder(writes)];
      const of = `process ${showName(process)}, for ${showKey(key)}`;
      yield { of, model, operations: [...reads, ...writes], isRealTime: false, precedences };
    }
  }
}

/** Each read, taken alone, has a legal place after its process's earlier writes to the key and before its later ones. */
export const judgeReadYourWrites: Judge = (subject, deadline) =>
  shortcut(subject, deadline) ??
  judgeViews(readYourWritesViews(subject), deadline, "No read misses an earlier write of its own process.");

/** A process's reads of a key have legal places, in turn, in one order of the writes that respects each writer's. */
export const judgeMonotonicReads: Judge = (subject, deadline) =>
  shortcut(subject, deadline) ??
  judgeViews(monotonicReadsViews(subject), deadline, "No process reads an older value after a newer one.");
