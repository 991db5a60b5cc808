import type { Step, StepReader } from "./history.ts";
import { type Atom, atomOf, isAtom, show } from "./values.ts";

export const MODELS = ["cas-register", "kv", "mutex", "rw-register", "list-append"] as const;
export type ModelName = (typeof MODELS)[number];

export interface Model {
  /** What a key holds. An append to text joins strings, and a lock is a register with two values. */
  readonly holds: "register" | "lock" | "text" | "list";
  /** What a key holds before it is written, unless that is a list. */
  readonly initial: Atom;
  readonly readSteps: StepReader;
}

type Reject = (problem: string) => never;

const unknownFunction = (f: unknown, expected: string) => `expected f to be ${expected}, not ${show(atomOf(f))}`;

const readRegister: StepReader = (call, result, reject) => {
  const key = atomOf(call.key ?? result?.key);
  const value = call.value ?? result?.value;
  switch (call.f) {
    case "read":
      return result === undefined ? [] : [{ action: "read", key, value: atomOf(result.value) }];
    case "write":
      return [{ action: "write", key, value: atomOf(value) }];
    case "cas":
      if (!Array.isArray(value) || value.length !== 2) return reject("a cas needs the value [old new]");
      return swap(key, atomOf(value[0]), atomOf(value[1]));
    default:
      return reject(unknownFunction(call.f, "read, write or cas"));
  }
};

/** The read stays even if the outcome is in doubt: had it seen anything else, nothing would have been written. */
function swap(key: Atom, from: Atom, to: Atom): Step[] {
  return [
    { action: "read", key, value: from },
    { action: "write", key, value: to },
  ];
}

const readLock: StepReader = (call, _result, reject) => {
  if (call.f === "acquire") return swap(atomOf(call.key), "free", "held");
  if (call.f === "release") return swap(atomOf(call.key), "held", "free");
  return reject(unknownFunction(call.f, "acquire or release"));
};

const readText: StepReader = (call, result, reject) => {
  const key = atomOf(call.key ?? result?.key);
  const text = (value: unknown) =>
    typeof value === "string" ? value : reject(`a kv value must be a string, not ${show(atomOf(value))}`);
  switch (call.f) {
    case "get":
      return result === undefined ? [] : [{ action: "read", key, value: text(result.value ?? "") }];
    case "put":
      return [{ action: "write", key, value: text(call.value ?? result?.value) }];
    case "append":
      return [{ action: "append", key, value: text(call.value ?? result?.value) }];
    default:
      return reject(unknownFunction(call.f, "get, put or append"));
  }
};

function transactionReader(writeName: "w" | "append"): StepReader {
  const expected = `[r key value] or [${writeName} key value]`;
  return (call, result, reject) => {
    const { value: items } = result ?? call;
    if (!Array.isArray(items)) return reject(`a transaction's value must be a list of ${expected}`);
    const steps: Step[] = [];
    for (const item of items) {
      const [name, key, value]: unknown[] = Array.isArray(item) ? item : [];
      const isShaped = name === "r" ? item.length === 3 || !result : name === writeName && item.length === 3;
      if (!isShaped) reject(`expected ${expected}, not ${show(atomOf(item))}`);
      if (name !== "r") {
        steps.push({ action: name === "w" ? "write" : "append", key: atomOf(key), value: atomOf(value) });
      } else if (result !== undefined) {
        if (writeName === "w") steps.push({ action: "read", key: atomOf(key), value: atomOf(value) });
        else steps.push({ action: "read-list", key: atomOf(key), value: listOf(value, reject) });
      }
    }
    // A copy has none of the spare room that `push` leaves.
    return steps.slice();
  };
}

function listOf(value: unknown, reject: Reject): readonly Atom[] {
  if (value === null || value === undefined) return [];
  if (!Array.isArray(value)) return reject(`a read must return a list or nil, not ${show(atomOf(value))}`);
  // Lists are most of a large history, so they are shared with the events where they can be.
  return value.every(isAtom) ? value : value.map(atomOf);
}

const readTransaction = transactionReader("w");

export const MODEL_BY_NAME: Readonly<Record<ModelName, Model>> = {
  "cas-register": { holds: "register", initial: null, readSteps: readRegister },
  kv: { holds: "text", initial: "", readSteps: readText },
  mutex: { holds: "lock", initial: "free", readSteps: readLock },
  "rw-register": {
    holds: "register",
    initial: null,
    readSteps: (call, result, reject) =>
      (call.f === "read" || call.f === "write") && call.key !== undefined
        ? readRegister(call, result, reject)
        : readTransaction(call, result, reject),
  },
  "list-append": { holds: "list", initial: null, readSteps: transactionReader("append") },
};
