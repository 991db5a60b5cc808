import { printable } from "../../api/errors.ts";
import { type Atom, atomOf, show, showName } from "./values.ts";

/** One line of a history. The order of events is the order in which they happened. */
export interface HistoryEvent {
  readonly process: number | string;
  /** `fail` never happened. `info` may take effect at any later time, or never. */
  readonly type: "invoke" | "ok" | "fail" | "info";
  readonly f?: string;
  readonly key?: unknown;
  readonly value?: unknown;
  /** Where the event is in its file, for messages. */
  readonly line?: number;
}

/** The history cannot be read, or is not one of the chosen model. */
export class HistoryError extends Error {
  override readonly name = "HistoryError";
  readonly line: number | undefined;

  constructor(problem: string, line?: number) {
    super(printable(line === undefined ? problem : `line ${line}: ${problem}`));
    this.line = line;
  }
}

export type Step =
  | { readonly action: "read" | "write" | "append"; readonly key: Atom; readonly value: Atom }
  | { readonly action: "read-list"; readonly key: Atom; readonly value: readonly Atom[] };

/** An invocation and its end. Every model's operations are transactions: a compare-and-set is a read and a write. */
export interface Operation {
  /** The index of its `invoke` event, which is also when it began. */
  readonly id: number;
  /** The index of its `ok` or `fail` event. An operation in doubt never ends. */
  readonly endedAt: number;
  readonly process: number | string;
  readonly outcome: "ok" | "fail" | "info";
  /** Without the reads whose result is unknown. */
  readonly steps: readonly Step[];
}

/** Turns an event into steps, or calls `reject`. `result` is the `ok` event, if there was one. */
export type StepReader = (
  call: HistoryEvent,
  result: HistoryEvent | undefined,
  reject: (problem: string) => never,
) => Step[];

export function isRead(step: Step): boolean {
  return step.action === "read" || step.action === "read-list";
}

export function isWrite(step: Step): boolean {
  return !isRead(step);
}

export function nameOf({ id }: { readonly id: number }): string {
  return `T${id}`;
}

/** Pairs each invocation with its end. The result is in order of invocation. */
export function operationsOf(events: readonly HistoryEvent[], readSteps: StepReader): Operation[] {
  const operations: Operation[] = [];
  const open = new Map<number | string, { id: number; call: HistoryEvent }>();
  const finish = (id: number, call: HistoryEvent, end: HistoryEvent | undefined, index: number) => {
    const outcome = end?.type === "ok" || end?.type === "fail" ? end.type : "info";
    const result = outcome === "ok" ? end : undefined;
    const steps = readSteps(call, result, (problem) => rejectEvent(result ?? call, result ? index : id, problem));
    operations.push({ id, endedAt: outcome === "info" ? Infinity : index, process: call.process, outcome, steps });
  };

  for (const [index, event] of events.entries()) {
    const { process, type, f } = event;
    if (process === "nemesis" || process === ":nemesis") continue;
    const reject = (problem: string) => rejectEvent(event, index, `process ${showName(atomOf(process))} ${problem}`);
    const running = open.get(process);
    if (type === "invoke") {
      if (running !== undefined) reject("invokes an operation before its last one has ended");
      open.set(process, { id: index, call: event });
      continue;
    }
    if (type !== "ok" && type !== "fail" && type !== "info") reject(`has an event of type ${show(atomOf(type))}`);
    if (running === undefined) return reject("ends an operation that it did not invoke");
    const invoked = running.call.f;
    if (f !== undefined && invoked !== undefined && f !== invoked)
      reject(`invoked ${show(invoked)} but ends ${show(f)}`);
    open.delete(process);
    finish(running.id, running.call, event, index);
  }
  for (const { id, call } of open.values()) finish(id, call, undefined, id);
  return operations.sort((a, b) => a.id - b.id);
}

function rejectEvent({ line }: HistoryEvent, index: number, problem: string): never {
  throw new HistoryError(line === undefined ? `event ${index}: ${problem}` : problem, line);
}
