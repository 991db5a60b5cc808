import { concatBytes, fromUtf8, toUtf8 } from "../../api/bytes.ts";
import { messageOf } from "../../api/errors.ts";
import type { Seat } from "../../api/status.ts";
import type { SqlBlob, Storage } from "../host/host.ts";
import type { Address } from "../messages/common.ts";
import type { PatchPage, Point, ReadState, RowChange, RowKey } from "../messages/group.ts";
import { compare, later, newState, ORIGIN, type RaftState } from "./raft.ts";
import { EVERY_ROW } from "./tables.ts";

const FORMAT = 1;
/** Of the longest keys, this many fit in a row. */
const KEYS_PER_ROW = 512;

const TABLES = [
  "CREATE TABLE group_state (id INTEGER PRIMARY KEY, body TEXT NOT NULL)",
  "INSERT INTO group_state VALUES (1, '{}')",
  "CREATE TABLE group_log (seq INTEGER PRIMARY KEY, term INTEGER NOT NULL, idx INTEGER NOT NULL, keys TEXT NOT NULL)",
  "CREATE TABLE group_stage (step INTEGER, piece INTEGER, body BLOB NOT NULL, PRIMARY KEY (step, piece)) WITHOUT ROWID",
];

export interface MemberState extends RaftState {
  readonly format: number;
  readonly address: Address;
  /** The log tells what has changed since any point from here on. Invariant: it is not after `committed`. */
  readonly floor: Point;
  /** The newest entries, which have no row yet. */
  readonly tail: readonly (readonly [Point, readonly RowKey[]])[];
  readonly stream: Pick<PatchPage, "stream" | "step"> | null;
  readonly held: ReadState | null;
  readonly settled: ReadState | null;
  readonly dueAtMs: number | null;
  readonly electedAtMs: number;
  /** The `since` of the last roster in which its leader has said that it is a voter, with no change under way. */
  readonly confirmedSince?: Point;
}

/**
 * What a member stores beside its actor's tables. It is never erased, as a member that forgot its term or its
 * vote could help a deposed leader to a majority.
 *
 * An entry of the log lists only the keys of the rows that changed. Their values are read from the tables when
 * they are sent, so no value is stored twice, and the log is compacted by dropping its oldest rows.
 */
export class GroupStore {
  readonly #storage: Storage;
  #isStored: boolean;
  #state: MemberState;

  private constructor(storage: Storage, state: MemberState, isStored: boolean) {
    this.#storage = storage;
    this.#state = state;
    this.#isStored = isStored;
  }

  static load(storage: Storage): GroupStore | undefined {
    const { sql } = storage;
    if (sql.query("SELECT 1 FROM sqlite_master WHERE name = 'group_state'").length === 0) return undefined;
    const state: MemberState = JSON.parse(sql.query<{ body: string }>("SELECT body FROM group_state")[0]?.body ?? "");
    if (state.format > FORMAT)
      throw new Error(`the group's state is of format ${state.format}; deploy a newer release`);
    return new GroupStore(storage, state, true);
  }

  /** It stores nothing until it is changed. */
  static blank(storage: Storage, address: Address, voters: readonly Seat[]): GroupStore {
    const rest = { floor: ORIGIN, tail: [], stream: null, held: null, settled: null, dueAtMs: null, electedAtMs: 0 };
    return new GroupStore(storage, { format: FORMAT, address, ...newState(voters), ...rest }, false);
  }

  get state(): MemberState {
    return this.#state;
  }

  get isStored(): boolean {
    return this.#isStored;
  }

  /** For what it is safe to lose. It is saved with the next change. */
  note(change: Partial<Pick<MemberState, "committed" | "settled">>): void {
    this.#state = { ...this.#state, ...change };
  }

  /** Runs `change` and stores the state that it returns, all or nothing. */
  update(change: () => MemberState): void {
    const { sql } = this.#storage;
    let next = this.#state;
    sql.transaction(() => {
      if (!this.#isStored) for (const statement of TABLES) sql.query(statement);
      next = this.#compact(this.#withoutSuperseded(change()));
      sql.query("UPDATE group_state SET body = ?", JSON.stringify(next));
    });
    this.#isStored = true;
    this.#state = next;
  }

  /** A member that cannot store its state must not go on, and nor may the writes of the same turn become durable. */
  save(state: MemberState): void {
    if (state === this.#state) return;
    try {
      this.update(() => state);
    } catch (error) {
      this.#storage.reset(`could not write its group's state: ${messageOf(error)}`);
    }
  }

  /** At least every row that has changed since a point, or undefined if the log no longer reaches back to it. */
  keysSince(since: Point): Set<RowKey> | undefined {
    const { floor, tail } = this.#state;
    if (compare(since, floor) < 0) return undefined;
    const keys = new Set(tail.flatMap(([point, some]) => (compare(point, since) > 0 ? some : [])));
    if (!this.#isStored || compare(tail[0]?.[0] ?? this.#state.point, since) <= 0) return keys;
    const statement = "SELECT seq, term, idx, keys FROM group_log WHERE seq < +? ORDER BY seq DESC LIMIT 1";
    for (let before = Number.MAX_SAFE_INTEGER; ; ) {
      const [row] = this.#storage.sql.query<{ seq: number; term: number; idx: number; keys: string }>(
        statement,
        before,
      );
      if (row === undefined || compare([row.term, row.idx], since) <= 0) return keys;
      for (const key of JSON.parse(row.keys)) keys.add(key);
      before = row.seq;
    }
  }

  clearLog(): void {
    this.#storage.sql.query("DELETE FROM group_log");
  }

  /** Keeps a page aside until its stream is whole, so that the member's own log stays sound meanwhile. */
  stage({ step, changes }: PatchPage): void {
    const { sql, tuning } = this.#storage;
    const body = toUtf8(JSON.stringify(changes));
    for (let offset = 0; offset < body.length; offset += tuning.rowBytes) {
      sql.query(
        "INSERT INTO group_stage VALUES (?, ?, ?)",
        step,
        offset,
        body.subarray(offset, offset + tuning.rowBytes),
      );
    }
  }

  staged(step: number): RowChange[] {
    const pieces = this.#storage.sql.query<{ body: SqlBlob }>(
      "SELECT body FROM group_stage WHERE step = ? ORDER BY piece",
      step,
    );
    return JSON.parse(fromUtf8(concatBytes(pieces.map(({ body }) => new Uint8Array(body)))));
  }

  clearStage(): void {
    if (this.#state.stream !== null) this.#storage.sql.query("DELETE FROM group_stage");
  }

  /** An entry for every row says all that those before it do. They have to go, as after an erasure they still name its keys. */
  #withoutSuperseded(state: MemberState): MemberState {
    const last = state.tail.at(-1);
    if (last === undefined || last === this.#state.tail.at(-1) || !last[1].includes(EVERY_ROW)) return state;
    this.clearLog();
    return { ...state, tail: [[last[0], [EVERY_ROW]]] };
  }

  /** Moves a long tail to rows, and drops the oldest rows that are committed. */
  #compact(state: MemberState): MemberState {
    const { sql, tuning } = this.#storage;
    const bytes = state.tail.reduce((sum, [, keys]) => keys.reduce((total, key) => total + key.length, sum + 16), 0);
    if (bytes < tuning.packBytes) return state;
    // The last entry stays if it can, as the one before it is where the followers are.
    const last = state.tail.at(-1);
    const tail =
      last !== undefined && state.tail.length > 1 && last[1].join().length < tuning.packBytes / 2 ? [last] : [];
    const packed = state.tail.slice(0, state.tail.length - tail.length);
    const [term, index] = packed.at(-1)?.[0] ?? ORIGIN;
    const keys = [...new Set(packed.flatMap(([, some]) => some))];
    for (let start = 0; start === 0 || start < keys.length; start += KEYS_PER_ROW) {
      sql.query(
        "INSERT INTO group_log VALUES (NULL, ?, ?, ?)",
        term,
        index,
        JSON.stringify(keys.slice(start, start + KEYS_PER_ROW)),
      );
    }
    const dropped = sql.query<{ term: number; idx: number }>(
      "DELETE FROM group_log WHERE seq <= (SELECT max(seq) FROM group_log) - ? AND (term, idx) <= (?, ?) RETURNING term, idx",
      tuning.groupLogRows,
      ...state.committed,
    );
    return { ...state, tail, floor: dropped.reduce((floor, { term, idx }) => later(floor, [term, idx]), state.floor) };
  }
}
