import { at, entry } from "../collections.ts";
import { nameOf, type Operation } from "../history.ts";
import { type Refutation, refute } from "../problem.ts";
import { type Atom, show, showKey } from "../values.ts";
import {
  abortedRead,
  futureRead,
  garbageRead,
  type Inference,
  intermediateRead,
  lostUpdate,
  newVersion,
  type Version,
} from "./versions.ts";

interface Register {
  readonly initial: Version;
  readonly byWriter: Map<Operation, Version>;
  /** The versions that a read of each value could have come from. */
  readonly byValue: Map<Atom, Version[]>;
  /** A writer of each value, even if it failed or wrote over the value itself. */
  readonly anyWriter: Map<Atom, Operation>;
  /** An append makes values that nobody wrote whole, so reads no longer name their writers. */
  hasAppends: boolean;
}

/** Matches each read with the write of the same value. A transaction that reads a key and writes it orders the two. */
export function inferRegisters(operations: readonly Operation[], initial: Atom): Inference | Refutation {
  const registers = indexWrites(operations, initial);
  const committed = new Set(operations.filter(({ outcome }) => outcome === "ok"));
  let isComplete = true;

  // The set grows as it is walked: a compare-and-set in doubt that was seen has a read of its own to explain.
  for (const reader of committed) {
    const known = new Map<Atom, Atom>();
    for (const step of reader.steps) {
      const register = registers.get(step.key);
      if (register === undefined || step.action === "read-list") continue;
      const { key, value } = step;
      const expected = known.get(key);
      known.set(key, value);
      if (step.action !== "read") continue;
      const sources = register.byValue.get(value) ?? [];
      if (register.hasAppends) isComplete = false;
      else if (expected !== undefined) {
        if (expected !== value) return selfContradiction(reader, key, expected, value);
      } else if (sources.length === 0) return unexplained(reader, register, key, value);
      else if (sources.length > 1) isComplete = false;
      else {
        const source = at(sources, 0);
        const refutation = recordRead(reader, source, register.byWriter.get(reader));
        if (refutation !== undefined) return refutation;
        if (source.writer !== null) committed.add(source.writer);
      }
    }
  }

  const keys = Array.from(registers.values(), (register) =>
    [register.initial, ...register.byWriter.values()].filter(({ writer }) => writer === null || committed.has(writer)),
  );
  return { committed, keys, isComplete };
}

function indexWrites(operations: readonly Operation[], initialValue: Atom): Map<Atom, Register> {
  const registers = new Map<Atom, Register>();
  for (const operation of operations) {
    for (const step of operation.steps) {
      const register = entry(registers, step.key, () => {
        const initial = newVersion(step.key, null, initialValue);
        const byValue = new Map([[initialValue, [initial]]]);
        return { initial, byWriter: new Map(), byValue, anyWriter: new Map(), hasAppends: false };
      });
      if (step.action === "append") register.hasAppends = true;
      if (step.action !== "write") continue;
      register.anyWriter.set(step.value, operation);
      if (operation.outcome !== "fail") register.byWriter.set(operation, newVersion(step.key, operation, step.value));
    }
  }
  for (const { byWriter, byValue } of registers.values()) {
    for (const version of byWriter.values()) entry(byValue, version.value, () => []).push(version);
  }
  return registers;
}

function recordRead(reader: Operation, source: Version, written: Version | undefined): Refutation | undefined {
  if (source === written) return futureRead(reader, source.key, source.value);
  source.readers.push(reader);
  if (written === undefined) return undefined;
  if (source.next?.writer) return lostUpdate(source.next.writer, reader, source.key, source.value);
  source.next = written;
  return undefined;
}

function unexplained(reader: Operation, { anyWriter }: Register, key: Atom, value: Atom): Refutation {
  const writer = anyWriter.get(value);
  if (writer === undefined) return garbageRead(reader, key, value);
  if (writer === reader) return futureRead(reader, key, value);
  return (writer.outcome === "fail" ? abortedRead : intermediateRead)(reader, writer, key, value);
}

function selfContradiction(reader: Operation, key: Atom, expected: Atom, value: Atom): Refutation {
  const read = `${nameOf(reader)} read ${showKey(key)} as ${show(value)}`;
  return refute("internal", [reader], `${read}, though it had itself just read or written ${show(expected)}.`);
}
