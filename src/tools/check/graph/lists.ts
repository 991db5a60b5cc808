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

interface Read {
  readonly reader: Operation;
  readonly elements: readonly Atom[];
  /** How many elements the reader had itself appended to this list by then. */
  readonly ownCount: number;
}

interface List {
  readonly key: Atom;
  readonly reads: Read[];
  /** What each transaction that did not fail appended, in order. */
  readonly appended: Map<Operation, Atom[]>;
  readonly appenderOf: Map<Atom, Operation>;
  hasRepeats: boolean;
}

/** A list spells out its own past, so the longest read of a key gives the order of all the appends that were seen. */
export function inferLists(operations: readonly Operation[]): Inference | Refutation {
  const committed = new Set(operations.filter(({ outcome }) => outcome === "ok"));
  const keys: Version[][] = [];
  let isComplete = true;
  const traced: { list: List; versions: Version[] }[] = [];

  for (const list of indexLists(operations)) {
    if (list.reads.length === 0) continue;
    if (list.hasRepeats) {
      isComplete = false;
      continue;
    }
    const versions = traceList(list);
    if (!Array.isArray(versions)) return versions;
    for (const { writer } of versions) if (writer !== null) committed.add(writer);
    traced.push({ list, versions });
  }
  // Only now is it known which transactions in doubt committed, and so which unseen appends must have a place.
  for (const { list, versions } of traced) {
    const seen = new Set(versions.map(({ writer }) => writer));
    for (const [writer, elements] of list.appended) {
      if (committed.has(writer) && !seen.has(writer)) versions.push(newVersion(list.key, writer, at(elements, 0)));
    }
    keys.push(versions);
  }
  return { committed, keys, isComplete };
}

function indexLists(operations: readonly Operation[]): Iterable<List> {
  const lists = new Map<Atom, List>();
  for (const operation of operations) {
    for (const step of operation.steps) {
      const { key } = step;
      const list = entry(lists, key, () => ({
        key,
        reads: [],
        appended: new Map(),
        appenderOf: new Map(),
        hasRepeats: false,
      }));
      if (step.action === "read-list") {
        const ownCount = list.appended.get(operation)?.length ?? 0;
        list.reads.push({ reader: operation, elements: step.value, ownCount });
        continue;
      }
      const earlier = list.appenderOf.get(step.value);
      if (earlier === undefined || earlier.outcome === "fail") list.appenderOf.set(step.value, operation);
      else if (operation.outcome !== "fail") list.hasRepeats = true;
      if (operation.outcome !== "fail") entry(list.appended, operation, () => []).push(step.value);
    }
  }
  return lists.values();
}

/** The versions of a list that reads reveal, in order, each with its readers. */
function traceList(list: List): Version[] | Refutation {
  const { key, reads, appended } = list;
  const longest = reads.reduce((a, b) => (b.elements.length > a.elements.length ? b : a));
  const byLength = versionsByLength(list, longest);
  if (!Array.isArray(byLength)) return byLength;
  const updaters = new Map<Version, Operation>();

  for (const read of reads) {
    const { reader, elements, ownCount } = read;
    if (elements.some((element, index) => element !== longest.elements[index])) {
      const own = versionsByLength(list, read);
      return Array.isArray(own) ? incompatible(key, read, longest) : own;
    }
    const own = appended.get(reader) ?? [];
    const length = elements.length - ownCount;
    if (own.slice(0, ownCount).some((element, index) => element !== elements[length + index])) {
      const line = `${nameOf(reader)} read ${showKey(key)} as ${show(elements)}, which does not end with its own appends.`;
      return refute("internal", [reader], line);
    }
    const version = at(byLength, length);
    if (version.writer === reader) return futureRead(reader, key, version.value);
    if (version.writer !== null && version.value !== appended.get(version.writer)?.at(-1)) {
      return intermediateRead(reader, version.writer, key, version.value);
    }
    version.readers.push(reader);
    if (own.length === 0) continue;
    const rival = entry(updaters, version, () => reader);
    if (rival !== reader) return lostUpdate(rival, reader, key, elements.slice(0, length));
  }

  // Nobody saw this append, but its writer read the whole list first, so nothing can have come in between.
  const last = at(byLength, byLength.length - 1);
  const extender = updaters.get(last);
  if (extender !== undefined) byLength.push(newVersion(key, extender, appended.get(extender)?.[0] ?? null));
  return link(byLength);
}

/** One version for each prefix of what was read, from the empty one on. */
function versionsByLength({ key, appended, appenderOf }: List, { reader, elements }: Read): Version[] | Refutation {
  const versions = [newVersion(key, null, null)];
  const counts = new Map<Operation, number>();
  const read = () => `${nameOf(reader)} read ${showKey(key)} as ${show(elements)}`;
  for (const element of elements) {
    const writer = appenderOf.get(element);
    if (writer === undefined) return garbageRead(reader, key, element);
    if (writer.outcome === "fail") return abortedRead(reader, writer, key, element);
    const own = appended.get(writer) ?? [];
    const count = counts.get(writer) ?? 0;
    if (own[count] !== element) {
      if (own.indexOf(element) < count) {
        const line = `${read()}, with ${show(element)} twice, which ${nameOf(writer)} appended once.`;
        return refute("duplicate-element", [writer, reader], line);
      }
      const line = `${read()}, but ${nameOf(writer)} appended ${show(at(own, count))} before ${show(element)}.`;
      return refute("incompatible-order", [writer, reader], line);
    }
    counts.set(writer, count + 1);
    versions.push(newVersion(key, writer, element));
  }
  // A writer whose appends are all there but apart is left to the graph, which shows that as a cycle of writes.
  const lastWriter = versions.at(-1)?.writer;
  for (const [writer, count] of counts) {
    const own = appended.get(writer) ?? [];
    if (count === own.length || writer === lastWriter) continue;
    if (writer === reader) return refute("internal", [reader], `${read()}, with another's append among its own.`);
    return intermediateRead(reader, writer, key, at(own, count - 1));
  }
  return versions;
}

/** Keeps the last of each writer's consecutive versions, which is the only one that others can have read. */
function link(versions: readonly Version[]): Version[] {
  const kept = versions.filter(({ writer }, index) => writer !== versions[index + 1]?.writer);
  kept.forEach((version, index) => {
    version.next = kept[index + 1];
  });
  return kept;
}

function incompatible(key: Atom, a: Read, b: Read): Refutation {
  const length = a.elements.findIndex((element, index) => element !== b.elements[index]) + 1;
  const began = ({ reader, elements }: Read) => `${show(elements.slice(0, length))} for ${nameOf(reader)}`;
  const line = `The list in ${showKey(key)} began ${began(a)} but ${began(b)}. No order of appends gives both.`;
  return refute("incompatible-order", [a.reader, b.reader], line);
}
