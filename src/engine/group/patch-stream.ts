import type { Tuning } from "../host/tuning.ts";
import type { Patched, PatchPage, Point, RowChange, RowKey } from "../messages/group.ts";
import { compare, later } from "./raft.ts";
import type { GroupStore } from "./store.ts";
import { EVERY_ROW, type Tables } from "./tables.ts";

/** With more than this put aside at a member, applying it all at once would hold that member up for too long. */
const MOST_STAGED_PAGES = 64;

/**
 * Brings one member from where it is to the end of the leader's log, by sending the rows in which they may differ.
 *
 * That one way appends entries, undoes those of a deposed leader, and installs a snapshot. Writes go on meanwhile,
 * and what they change is sent again, so the stream ends only with a page that leaves nothing out.
 */
export class PatchStream {
  readonly #id: string;
  readonly #store: GroupStore;
  readonly #tables: Tables;
  readonly #from: Point | null;
  readonly #mode: PatchPage["mode"];
  readonly #pending: Set<RowKey>;
  /** The log's keys up to here are in `pending`, or have been sent. */
  #through: Point;
  #walk: { last: RowKey | undefined } | undefined;
  #step = 0;

  /** With `isFarBehind` it does not try the log. */
  constructor(id: string, store: GroupStore, tables: Tables, member: Patched, isFarBehind: boolean) {
    const { point, committed } = store.state;
    this.#id = id;
    this.#store = store;
    this.#tables = tables;
    this.#from = member.point;
    this.#through = point;
    // What a member has short of the committed point, a majority has without it. Only then may it be emptied first.
    const isSpare = member.point === null || compare(member.point, committed) < 0;
    const keys = isSpare && isFarBehind ? undefined : differences(store, member, isSpare);
    const isWhole = keys === undefined || keys.has(EVERY_ROW) || !tables.exist;
    this.#mode = !isWhole ? "rows" : isSpare ? "snapshot" : "whole";
    this.#pending = isWhole ? new Set() : keys;
    this.#walk = isWhole ? { last: undefined } : undefined;
  }

  /** Undefined if the stream has to be given up. */
  next({ patchBytes, pageRows }: Tuning): PatchPage | undefined {
    const { point, committed, roster } = this.#store.state;
    const changed = this.#store.keysSince(this.#through);
    const isTooLong =
      this.#mode === "rows" && this.#step >= MOST_STAGED_PAGES && compare(this.#from ?? point, committed) < 0;
    if (changed === undefined || isTooLong || (this.#step > 0 && changed.has(EVERY_ROW))) return undefined;
    if (this.#step > 0) for (const key of changed) this.#pending.add(key);
    this.#through = point;

    const changes: RowChange[] = [];
    for (let bytes = 0; this.#refill(pageRows) && bytes < patchBytes; ) {
      for (const key of this.#pending) {
        if (bytes >= patchBytes) break;
        const change = this.#tables.read(key);
        this.#pending.delete(key);
        changes.push(change);
        bytes += key.length + (change[1] ?? []).reduce((sum: number, cell) => sum + String(cell).length, 0);
      }
    }
    const schema = this.#tables.exist ? this.#tables.schema : 0;
    const page = { stream: this.#id, step: this.#step++, from: this.#from, mode: this.#mode, schema, changes };
    if (this.#pending.size > 0) return page;
    const recent = this.#mode === "snapshot" ? [...(this.#store.keysSince(committed) ?? [EVERY_ROW])] : [];
    return { ...page, end: { roster, recent } };
  }

  /** Returns whether any row is left to send. */
  #refill(limit: number): boolean {
    if (this.#pending.size === 0 && this.#walk !== undefined) {
      const keys = this.#tables.keysAfter(this.#walk.last, limit);
      for (const key of keys) this.#pending.add(key);
      this.#walk = keys.length === 0 ? undefined : { last: keys.at(-1) };
    }
    return this.#pending.size > 0;
  }
}

/** Two logs agree up to any committed point that both have reached, so the rows that either has changed since are enough. */
function differences(store: GroupStore, { point, doubt }: Patched, isSpare: boolean): Set<RowKey> | undefined {
  if (point === null) return undefined;
  if (doubt === undefined) return store.keysSince(point);
  const keys = store.keysSince(isSpare ? doubt.since : later(doubt.since, store.state.committed));
  return keys && new Set([...keys, ...doubt.keys]);
}
