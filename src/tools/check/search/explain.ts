import { isWrite, nameOf, type Operation, type Step } from "../history.ts";
import type { Model } from "../models.ts";
import { type Problem, type Refutation, refute } from "../problem.ts";
import { type Atom, show, showKey } from "../values.ts";

type Values = Map<Atom, Step["value"]>;

const MAX_NAMED = 4;

/** Tells where the search got furthest. `ready` could have come after `order`, and is sorted by when each ended. */
export function explainDeadEnd(problem: Problem, order: readonly Operation[], ready: readonly Operation[]): Refutation {
  const { model, isRealTime } = problem;
  const values: Values = new Map();
  for (const operation of order) replay(model, values, operation);
  const stuck = ready.slice(0, isRealTime ? 1 : MAX_NAMED);
  const keys = new Set(stuck.flatMap(({ steps }) => steps.map(({ key }) => key)));
  const changes = ({ steps }: Operation) => steps.some((step) => isWrite(step) && keys.has(step.key));
  const recent = order.filter(changes).slice(-MAX_NAMED);
  const names = (operations: readonly Operation[]) => operations.map(nameOf).join(", ");

  const lines = [
    `The order that gets furthest holds ${order.length} ${order.length === 1 ? "operation" : "operations"}` +
      (recent.length > 0 ? `, and its last writes are ${names(recent)}.` : "."),
    ...stuck.map((operation) => `${nameOf(operation)} cannot come next: ${replay(model, new Map(values), operation)}.`),
  ];
  const overlapping = isRealTime ? ready.slice(1).filter(changes).slice(0, MAX_NAMED) : [];
  if (isRealTime) {
    const even = overlapping.length > 0 ? `, even with ${names(overlapping)} first` : "";
    lines.push(`No other order of what began before ${names(stuck)} ended has a place for it${even}.`);
  }
  return refute("no-legal-order", [...recent, ...stuck, ...overlapping], ...lines);
}

/** Applies an operation, up to the first read that would return something else, and says what is wrong with that. */
function replay({ holds, initial }: Model, values: Values, { steps }: Operation): string | undefined {
  for (const step of steps) {
    const { key, value } = step;
    const held = values.has(key) ? (values.get(key) ?? null) : holds === "list" ? [] : initial;
    if (step.action === "write") values.set(key, value);
    else if (step.action === "append") values.set(key, Array.isArray(held) ? [...held, step.value] : `${held}${value}`);
    else if (JSON.stringify(held) !== JSON.stringify(value)) {
      if (holds === "lock") return `the lock is already ${held}`;
      return `it found ${show(value)} in ${showKey(key)}, which is then ${show(held)}`;
    }
  }
  return undefined;
}
