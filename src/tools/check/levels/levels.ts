import type { ModelName } from "../models.ts";
import { judgeCausal } from "./causal.ts";
import { judgeEventual } from "./eventual.ts";
import { judgeFifo } from "./fifo.ts";
import type { Judge } from "./finding.ts";
import { judgeSequential, judgeSerializable, judgeStrict } from "./one-order.ts";
import { judgeMonotonicReads, judgeReadYourWrites } from "./sessions.ts";

/** Each comes after all that imply it. */
export const LEVELS = [
  "strict-serializable",
  "linearizable",
  "sequential",
  "serializable",
  "causal",
  "fifo",
  "read-your-writes",
  "monotonic-reads",
  "eventual",
] as const;
export type Level = (typeof LEVELS)[number];

/** Linearizability of transactions takes the whole store as the object, which makes it strict serializability. */
export const DEFINITIONS: Readonly<Record<Level, { readonly judge: Judge; readonly impliedBy?: Level }>> = {
  "strict-serializable": { judge: judgeStrict },
  linearizable: { judge: judgeStrict, impliedBy: "strict-serializable" },
  sequential: { judge: judgeSequential, impliedBy: "linearizable" },
  serializable: { judge: judgeSerializable, impliedBy: "sequential" },
  causal: { judge: judgeCausal, impliedBy: "sequential" },
  fifo: { judge: judgeFifo, impliedBy: "causal" },
  "read-your-writes": { judge: judgeReadYourWrites, impliedBy: "fifo" },
  "monotonic-reads": { judge: judgeMonotonicReads, impliedBy: "fifo" },
  eventual: { judge: judgeEventual },
};

/** The weaker levels let processes disagree about the order, and a lock that they disagree about is no lock. */
export function levelsOf(model: ModelName): readonly Level[] {
  return model === "mutex" ? LEVELS.slice(0, LEVELS.indexOf("causal")) : LEVELS;
}
