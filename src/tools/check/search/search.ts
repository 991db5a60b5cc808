import { type Deadline, Exhausted } from "../budget.ts";
import { at, entry } from "../collections.ts";
import { isRead, isWrite, type Operation } from "../history.ts";
import { byEnd, type Problem, type Solution } from "../problem.ts";
import { explainDeadEnd } from "./explain.ts";
import { Machine, type State, type Transition } from "./machine.ts";

interface Move extends Transition {
  readonly operation: Operation;
  /** Its index among the moves that are `ok`, or among those in doubt. */
  readonly index: number;
  readonly isReadOnly: boolean;
  readonly successors: Move[];
  /** How many of the moves that must come before it are not yet made. */
  waitingFor: number;
}

interface Frame {
  readonly parent: Frame | undefined;
  readonly move: Move | undefined;
  readonly state: State;
  /** One bit for each operation in doubt that has taken effect. */
  readonly spent: bigint;
  /** How many `ok` moves are made, and one past the index of the last of them. */
  readonly made: number;
  readonly reach: number;
  /** The moves still to try from here, last first. */
  untried: Move[];
}

/** Roughly what the engine spends on an entry of the memo, apart from its key. */
const ENTRY_BYTES = 160;

/**
 * Wing and Gong's search for a legal order, with Lowe's memo of the configurations already tried. It needs
 * nothing of the values, and takes time exponential in how many operations overlap.
 */
export class Search {
  readonly #problem: Problem;
  readonly #machine: Machine;
  readonly #certain: Move[] = [];
  readonly #doubtful: Move[] = [];
  /** The `ok` moves not yet made, as a ring in order of invocation. Index `#certain.length` is its head. */
  readonly #next: Int32Array;
  readonly #previous: Int32Array;
  readonly #memo = new Map<string, bigint[]>();
  #bytes = 0;
  #furthest: { progress: number; frame: Frame; ready: Move[] } | undefined;

  constructor(problem: Problem) {
    this.#problem = problem;
    const operations = problem.operations
      .filter(({ outcome, steps }) => outcome === "ok" || (outcome === "info" && steps.some(isWrite)))
      .sort((a, b) => a.id - b.id);
    this.#machine = new Machine(problem.model, operations);
    const moves = new Map<Operation, Move>();
    for (const operation of operations) {
      const peers = operation.outcome === "ok" ? this.#certain : this.#doubtful;
      const { signature, apply } = this.#machine.transitionOf(operation);
      const isReadOnly = operation.steps.every(isRead);
      const move = { signature, apply, operation, index: peers.length, isReadOnly, successors: [], waitingFor: 0 };
      peers.push(move);
      moves.set(operation, move);
    }
    for (const { from, to } of problem.precedences) {
      const successor = moves.get(to);
      if (successor === undefined) continue;
      moves.get(from)?.successors.push(successor);
      successor.waitingFor++;
    }
    const length = this.#certain.length + 1;
    this.#next = Int32Array.from({ length }, (_, index) => (index + 1) % length);
    this.#previous = Int32Array.from({ length }, (_, index) => (index + length - 1) % length);
  }

  run(deadline: Deadline, maxBytes: number): Solution {
    const { initial: state } = this.#machine;
    const root: Frame = { parent: undefined, move: undefined, state, spent: 0n, made: 0, reach: 0, untried: [] };
    root.untried = this.#movesFrom(root);
    for (let frame: Frame | undefined = root; frame !== undefined; ) {
      if (frame.made === this.#certain.length) return { verdict: "valid", order: orderOf(frame) };
      deadline.tick();
      if (this.#bytes > maxBytes) throw new Exhausted("memory", "The search outgrew its memory.");
      const move = frame.untried.pop();
      if (move !== undefined) frame = this.#try(frame, move);
      else {
        if (frame.move !== undefined) this.#unmake(frame.move);
        frame = frame.parent;
      }
    }
    const { frame = root, ready = [] } = this.#furthest ?? {};
    const stuck = ready.map(({ operation }) => operation);
    return explainDeadEnd(this.#problem, orderOf(frame), stuck);
  }

  /** The frame after the move, or the same frame if the move is illegal or leads nowhere new. */
  #try(parent: Frame, move: Move): Frame {
    const state = move.apply(parent.state);
    if (state === undefined) return parent;
    const isCertain = move.operation.outcome === "ok";
    const frame: Frame = {
      parent,
      move,
      state,
      spent: isCertain ? parent.spent : parent.spent | (1n << BigInt(move.index)),
      made: isCertain ? parent.made + 1 : parent.made,
      reach: isCertain ? Math.max(parent.reach, move.index + 1) : parent.reach,
      untried: [],
    };
    this.#make(move);
    if (this.#isNew(frame)) {
      frame.untried = this.#movesFrom(frame);
      return frame;
    }
    this.#unmake(move);
    return parent;
  }

  /** A configuration that has spent more operations in doubt than one already tried can do nothing that it could not. */
  #isNew({ state, spent, reach }: Frame): boolean {
    const parts = [...state, reach];
    for (let index = this.#firstUnmade(); index < reach; index = at(this.#next, index)) parts.push(reach - index);
    const key = parts.join();
    const tried = entry(this.#memo, key, () => []);
    if (tried.some((other) => (other & spent) === other)) return false;
    tried.push(spent);
    this.#bytes += ENTRY_BYTES + key.length + this.#doubtful.length / 8;
    return true;
  }

  #movesFrom(frame: Frame): Move[] {
    const ready: Move[] = [];
    const offered = new Set<string>();
    let firstEnd = Infinity;
    for (let index = this.#firstUnmade(); index < this.#certain.length; index = at(this.#next, index)) {
      const move = at(this.#certain, index);
      if (move.operation.id > firstEnd) break;
      if (this.#problem.isRealTime) firstEnd = Math.min(firstEnd, move.operation.endedAt);
      if (move.waitingFor > 0) continue;
      // A read that is legal now changes nothing and only frees others, so there is no gain in putting it off.
      if (move.isReadOnly && move.apply(frame.state) !== undefined) return [move];
      // Of several that do the same and hold up nothing, any one stands for all.
      if (!this.#problem.isRealTime && move.successors.length === 0) {
        if (offered.has(move.signature)) continue;
        offered.add(move.signature);
      }
      ready.push(move);
    }
    ready.sort((a, b) => byEnd(a.operation, b.operation));
    const progress = this.#problem.isRealTime ? firstEnd : frame.made;
    if (progress > (this.#furthest?.progress ?? -1)) this.#furthest = { progress, frame, ready };

    // Operations in doubt never expire, so of several that do the same it does not matter which is spent.
    const spare = new Map<string, Move>();
    for (const move of this.#doubtful) {
      if (move.operation.id > firstEnd) break;
      if (move.waitingFor > 0 || spare.has(move.signature) || (frame.spent >> BigInt(move.index)) & 1n) continue;
      spare.set(move.signature, move);
    }
    // Without real time these lists are long, and the stack holds one for each move made.
    if (!this.#problem.isRealTime) this.#bytes += 8 * (ready.length + spare.size);
    return [...ready, ...spare.values()].reverse();
  }

  #firstUnmade(): number {
    return at(this.#next, this.#certain.length);
  }

  #make({ operation, index, successors }: Move): void {
    if (operation.outcome !== "ok") return;
    this.#next[at(this.#previous, index)] = at(this.#next, index);
    this.#previous[at(this.#next, index)] = at(this.#previous, index);
    for (const successor of successors) successor.waitingFor--;
  }

  /** A move out of the ring keeps its links, and moves are unmade in reverse, so those links are right again. */
  #unmake({ operation, index, successors }: Move): void {
    if (operation.outcome !== "ok") return;
    this.#next[at(this.#previous, index)] = index;
    this.#previous[at(this.#next, index)] = index;
    for (const successor of successors) successor.waitingFor++;
  }
}

function orderOf(last: Frame): Operation[] {
  const order: Operation[] = [];
  for (let frame: Frame | undefined = last; frame?.move; frame = frame.parent) order.push(frame.move.operation);
  return order.reverse();
}
