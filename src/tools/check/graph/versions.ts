import { nameOf, type Operation } from "../history.ts";
import { type Refutation, refute } from "../problem.ts";
import { type Atom, show, showKey } from "../values.ts";

/** What one transaction left in one key. */
export interface Version {
  readonly key: Atom;
  /** Null for what the key held at the start. */
  readonly writer: Operation | null;
  /** For a list, the last element that the writer appended. */
  readonly value: Atom;
  readonly readers: Operation[];
  /** The version that is known to have come directly after this one. */
  next: Version | undefined;
}

/** Everything that the reads reveal about the writes. */
export interface Inference {
  /** Those that are `ok`, and those in doubt whose writes were seen. The rest may as well not have happened. */
  readonly committed: ReadonlySet<Operation>;
  /** For each key, the committed versions, with the initial one first. */
  readonly keys: readonly (readonly Version[])[];
  /** False if some reads were left out because more than one write could explain them. */
  readonly isComplete: boolean;
}

export function newVersion(key: Atom, writer: Operation | null, value: Atom): Version {
  return { key, writer, value, readers: [], next: undefined };
}

function saw(reader: Operation, key: Atom, value: Atom): string {
  return `${nameOf(reader)} saw ${show(value)} in ${showKey(key)}`;
}

export function garbageRead(reader: Operation, key: Atom, value: Atom): Refutation {
  return refute("garbage-read", [reader], `${saw(reader, key, value)}, which nothing wrote there.`);
}

export function futureRead(reader: Operation, key: Atom, value: Atom): Refutation {
  return refute("internal", [reader], `${saw(reader, key, value)} before it wrote that itself.`);
}

export function abortedRead(reader: Operation, writer: Operation, key: Atom, value: Atom): Refutation {
  const line = `${saw(reader, key, value)}, but ${nameOf(writer)}, which wrote that, failed.`;
  return { ...refute("G1a", [writer, reader], line), arrows: [{ from: writer.id, to: reader.id, kind: "wr" }] };
}

export function intermediateRead(reader: Operation, writer: Operation, key: Atom, value: Atom): Refutation {
  const line = `${saw(reader, key, value)}, but not what ${nameOf(writer)} wrote there next in the same transaction.`;
  return { ...refute("G1b", [writer, reader], line), arrows: [{ from: writer.id, to: reader.id, kind: "wr" }] };
}

export function lostUpdate(a: Operation, b: Operation, key: Atom, seen: Atom | readonly Atom[]): Refutation {
  return refute(
    "lost-update",
    [a, b],
    `${nameOf(a)} and ${nameOf(b)} both read ${showKey(key)} as ${show(seen)}, and both then changed it.`,
    "Whichever came second should have seen the other's write.",
  );
}
