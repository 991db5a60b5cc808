import { at, entry } from "../collections.ts";
import { isRead, type Operation, type Step } from "../history.ts";
import type { Model } from "../models.ts";
import type { Atom } from "../values.ts";

/** For each key, a number that stands for its value. */
export type State = readonly number[];

export interface Transition {
  /** The same for operations that do the same. */
  readonly signature: string;
  /** The state after the operation, or undefined if one of its reads would return something else. */
  readonly apply: (state: State) => State | undefined;
}

/** Every value that no read returned, nor could after more appends. To a search these are all alike. */
const UNREAD = 0;

/** The values of one key, as text, so that appending to a list is joining strings too. */
class Cell {
  readonly slot: number;
  readonly #read: readonly string[];
  readonly #texts = [""];
  readonly #numbers = new Map<string, number>();

  constructor(slot: number, read: Iterable<string>) {
    this.slot = slot;
    this.#read = [...read].sort();
  }

  numberOf(text: string): number {
    return this.#beginsARead(text) ? entry(this.#numbers, text, () => this.#texts.push(text) - 1) : UNREAD;
  }

  append(value: number, text: string): number {
    return value === UNREAD ? UNREAD : this.numberOf(at(this.#texts, value) + text);
  }

  #beginsARead(text: string): boolean {
    let [low, high] = [0, this.#read.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (at(this.#read, middle) < text) low = middle + 1;
      else high = middle;
    }
    return this.#read[low]?.startsWith(text) ?? false;
  }
}

/** A model, specialised to the values of one history. */
export class Machine {
  readonly initial: State;
  readonly #model: Model;
  readonly #cells = new Map<Atom, Cell>();

  constructor(model: Model, operations: readonly Operation[]) {
    this.#model = model;
    const read = new Map<Atom, Set<string>>();
    for (const step of operations.flatMap(({ steps }) => steps)) {
      if (isRead(step)) entry(read, step.key, () => new Set()).add(this.#textOf(step.value));
    }
    for (const [key, texts] of read) this.#cells.set(key, new Cell(this.#cells.size, texts));
    const initial = this.#textOf(model.holds === "list" ? [] : model.initial);
    this.initial = Array.from(this.#cells.values(), (cell) => cell.numberOf(initial));
  }

  transitionOf({ steps }: Operation): Transition {
    const effects = steps.flatMap((step) => this.#effectOf(step) ?? []);
    const apply = (state: State) => {
      let next = state;
      for (const { slot, change } of effects) {
        const value = change(at(next, slot));
        if (value === undefined) return undefined;
        if (value !== next[slot]) next = next.with(slot, value);
      }
      return next;
    };
    return { signature: JSON.stringify(effects.map(({ slot, name }) => [slot, name])), apply };
  }

  #effectOf(step: Step): { slot: number; name: string; change: (value: number) => number | undefined } | undefined {
    const cell = this.#cells.get(step.key);
    if (cell === undefined) return undefined;
    const { slot } = cell;
    const text = this.#textOf(step.value);
    if (step.action === "append") {
      const results = new Map<number, number>();
      return { slot, name: `+${text}`, change: (value) => entry(results, value, () => cell.append(value, text)) };
    }
    const number = cell.numberOf(text);
    if (step.action === "write") return { slot, name: `=${number}`, change: () => number };
    return { slot, name: `?${number}`, change: (value) => (value === number ? value : undefined) };
  }

  #textOf(value: Step["value"]): string {
    if (this.#model.holds === "text") return String(value);
    const atoms = typeof value === "object" && value !== null ? value : [value];
    return atoms.map((atom) => `${typeof atom === "string" ? JSON.stringify(atom) : atom},`).join("");
  }
}
