import { invalid } from "../model/errors.ts";
import { checkKey, checkRange, compareKeys, type Span, spanThrough } from "../model/keys.ts";
import type { Timestamp } from "../model/time.ts";
import type { Bounds, Check, Range, WireEntry, WireRead, WireSnapshot, WireWrite } from "../model/wire.ts";
import { decodeStored, encodeMetadata, encodeTime, encodeValue } from "./encoding.ts";
import { checkOptions } from "./options.ts";
import { LIST_OPTIONS, parseListOptions, type ReadFunction, scan } from "./reader.ts";
import type { EntryOptions, ListOptions, LockOptions, TransactionEntry } from "./types.ts";
import { WriteBuffer } from "./write-buffer.ts";

export interface TransactionReads {
  /** A time at which all that has been read so far was true. */
  readonly at: Timestamp | undefined;
  read(request: WireRead, signal: AbortSignal | undefined, forUpdate?: boolean): Promise<WireSnapshot>;
}

/** One run of a transaction's callback: what it has read and means to write. */
export class TransactionState {
  readonly reads: TransactionReads;
  readonly signal: AbortSignal | undefined;
  readonly buffer = new WriteBuffer();
  /** The keys read one by one, as the snapshot has them. */
  readonly entries = new Map<string, WireEntry>();
  /** For each list, how much of its range the callback has seen. */
  readonly lists = new Map<object, Range>();
  isOver = false;

  constructor(reads: TransactionReads, signal: AbortSignal | undefined) {
    this.reads = reads;
    this.signal = signal;
  }

  /** The checks which prove, at the commit timestamp, that everything read is still true. */
  checks(): Check[] {
    const unchangedSince = this.reads.at;
    if (unchangedSince === undefined) return [];
    return [
      ...Array.from(this.entries.values(), ({ key, version }) => ({ key, version })),
      ...Array.from(this.lists.values(), (range) => ({ range, unchangedSince })),
    ];
  }
}

/** Reads come from one snapshot and see the transaction's own writes. Writes are kept here until the callback returns. */
export class Transaction {
  readonly #state: TransactionState;

  constructor(state: TransactionState) {
    this.#state = state;
  }

  async get<T = unknown>(key: string, options: LockOptions = {}): Promise<T | undefined> {
    return (await this.getEntry<T>(key, options))?.value;
  }

  async getEntry<T = unknown>(key: string, options: LockOptions = {}): Promise<TransactionEntry<T> | undefined> {
    return (await this.getEntries<T>([key], options))[0];
  }

  async getMany<T = unknown>(keys: readonly string[], options: LockOptions = {}): Promise<(T | undefined)[]> {
    return (await this.getEntries<T>(keys, options)).map((entry) => entry?.value);
  }

  async getEntries<T = unknown>(
    keys: readonly string[],
    options: LockOptions = {},
  ): Promise<(TransactionEntry<T> | undefined)[]> {
    const { reads, signal, entries, buffer } = this.#open();
    const { forUpdate } = checkOptions(options, ["forUpdate"], "get");
    if (!Array.isArray(keys)) throw invalid("keys: expected an array");
    for (const key of keys) checkKey(key, "key");
    const missing = [...new Set(keys)].filter((key) => buffer.needsStored(key) && !entries.has(key));
    const writes = missing.length > 0 ? buffer.freeze() : buffer;
    if (missing.length > 0) {
      for (const entry of (await reads.read({ keys: missing }, signal, forUpdate)).entries)
        entries.set(entry.key, entry);
    }
    return keys.map((key) => {
      const entry = writes.resolve(key, entries.get(key));
      return entry && decode<T>(entry);
    });
  }

  /**
   * The entries of a range, with the writes made before the first is asked for. Only the part of the range
   * that is iterated over is checked at commit, so stopping early avoids conflicts.
   */
  async *list<T = unknown>(given: ListOptions & LockOptions = {}): AsyncGenerator<TransactionEntry<T>, void> {
    const { lists, buffer } = this.#open();
    const { forUpdate, ...options } = checkOptions(given, [...LIST_OPTIONS, "forUpdate"], "list");
    const { query, limit } = parseListOptions(options);
    const span = checkRange(query, "");
    const reverse = query.reverse ?? false;
    const writes = buffer.freeze();
    const thisList = {};
    if (limit === 0) return;

    let count = 0;
    for await (const [key, stored] of this.#merge(options, writes.keysIn(span), forUpdate)) {
      const entry = writes.resolve(key, stored);
      if (entry === undefined) continue;
      lists.set(thisList, within(query, span, spanThrough(span, key, reverse)));
      yield decode<T>(entry);
      if (++count === limit) return;
      this.#open();
    }
    lists.set(thisList, within(query, span, span));
  }

  put(key: string, value: unknown, options: EntryOptions = {}): void {
    const { ttlMs, expiresAt, metadata } = checkOptions(options, ["ttlMs", "expiresAt", "metadata"], "put");
    const stored = { ...encodeValue(value, "value"), ...encodeMetadata(metadata, "metadata") };
    this.#write({
      op: "put",
      key: checkKey(key, "key"),
      ...stored,
      ttlMs,
      expiresAt: expiresAt === undefined ? expiresAt : encodeTime(expiresAt),
    });
  }

  delete(key: string): void {
    this.#write({ op: "delete", key: checkKey(key, "key") });
  }

  deleteRange(range: Range): void {
    checkRange(checkOptions(range, ["prefix", "start", "end"], "deleteRange"), "range");
    this.#write({ op: "deleteRange", range: { ...range } });
  }

  /** Adds without reading, so it conflicts with nobody. A result out of bounds fails the commit. */
  add(key: string, amount: number, bounds: Bounds = {}): void {
    const { min, max } = checkOptions(bounds, ["min", "max"], "add");
    if (!Number.isSafeInteger(amount)) throw invalid(`amount: expected a safe integer, not ${amount}`);
    this.#write({ op: "add", key: checkKey(key, "key"), amount, min, max });
  }

  #write(write: WireWrite): void {
    this.#open().buffer.push(write);
  }

  /** A write made after the callback has returned would be lost without a word, so it is an error. */
  #open(): TransactionState {
    if (this.#state.isOver) throw invalid("the transaction is over; await everything inside its callback");
    return this.#state;
  }

  /** The stored keys and the written ones, in the order of the list. */
  async *#merge(
    options: ListOptions,
    written: string[],
    forUpdate = false,
  ): AsyncGenerator<[string, WireEntry | undefined], void> {
    const { reads, signal } = this.#state;
    const direction = options.reverse ? -1 : 1;
    const queue = options.reverse ? written : written.reverse();
    const read: ReadFunction = (request, abort) => reads.read(request, abort, forUpdate);
    for await (const stored of scan(read, parseListOptions(options).query, options.signal ?? signal)) {
      for (
        let key = queue.at(-1);
        key !== undefined && direction * compareKeys(key, stored.key) <= 0;
        key = queue.at(-1)
      ) {
        queue.pop();
        if (key !== stored.key) yield [key, undefined];
      }
      yield [stored.key, stored];
    }
    for (const key of queue.reverse()) yield [key, undefined];
  }
}

/** `range` narrowed to `seen`. A bound that did not move stays as the caller gave it, and so within the limits. */
function within({ prefix, start, end }: Range, span: Span, seen: Span): Range {
  return {
    prefix,
    start: seen.start === span.start ? start : seen.start,
    end: seen.end === span.end ? end : (seen.end ?? undefined),
  };
}

/** Each read gets its own copy, so that changing it changes neither a later read nor a buffered write. */
function decode<T>(wire: WireEntry): TransactionEntry<T> {
  return { ...structuredClone(decodeStored<T>(wire)), version: wire.version };
}
