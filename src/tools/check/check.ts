import { Deadline, Exhausted } from "./budget.ts";
import { entry } from "./collections.ts";
import { type HistoryEvent, operationsOf } from "./history.ts";
import type { Finding, Judge, Subject } from "./levels/finding.ts";
import { DEFINITIONS, type Level, levelsOf } from "./levels/levels.ts";
import { MODEL_BY_NAME, MODELS, type ModelName } from "./models.ts";
import { type CheckResult, report } from "./report.ts";

export const DEFAULT_TIMEOUT_MS = 60_000;

export interface CheckOptions {
  readonly model: ModelName;
  /** Without it every level is judged, and the verdict is that of the strongest. */
  readonly consistency?: Level | undefined;
  /** For each level that is judged. One minute by default. */
  readonly timeoutMs?: number | undefined;
  readonly witness?: boolean | undefined;
}

/** Throws a `RangeError` for options that make no sense. */
export function validateOptions({ model, consistency, timeoutMs = DEFAULT_TIMEOUT_MS }: CheckOptions): void {
  if (!MODELS.includes(model)) throw new RangeError(`there is no model ${model}: choose from ${MODELS.join(", ")}`);
  const levels = levelsOf(model);
  if (consistency !== undefined && !levels.includes(consistency)) {
    throw new RangeError(`${consistency} is not a level of the ${model} model: choose from ${levels.join(", ")}`);
  }
  if (!(timeoutMs >= 0)) throw new RangeError(`timeoutMs must be zero or more, not ${timeoutMs}`);
}

/**
 * Judges a history. `valid` means that an order was found, `invalid` that none exists, and `undecided` that neither
 * was shown. Throws a `HistoryError` if the events are not a history of the model.
 *
 * @example
 * const { verdict, explanation } = check(events, { model: "list-append", consistency: "strict-serializable" });
 */
export function check(events: readonly HistoryEvent[], options: CheckOptions): CheckResult {
  validateOptions(options);
  const { consistency, timeoutMs = DEFAULT_TIMEOUT_MS, witness = false } = options;
  const model = MODEL_BY_NAME[options.model];
  const subject = { model, operations: operationsOf(events, model.readSteps) };
  const judged = new Map<Judge, Finding>();
  const findingAt = (level: Level): Finding => {
    const { judge, impliedBy } = DEFINITIONS[level];
    return entry(judged, judge, () => {
      const stronger = consistency === undefined && impliedBy !== undefined ? findingAt(impliedBy) : undefined;
      return stronger?.verdict === "valid" ? stronger : attempt(judge, subject, timeoutMs);
    });
  };

  const result = report(findingAt(consistency ?? "strict-serializable"), events, subject.operations, witness);
  if (consistency !== undefined) return result;
  const verdicts = levelsOf(options.model).map((level) => [level, findingAt(level).verdict] as const);
  const table = verdicts.map(([level, verdict]) => `${level}: ${verdict}`);
  return { ...result, explanation: [...table, ...result.explanation], levels: Object.fromEntries(verdicts) };
}

function attempt(judge: Judge, subject: Subject, timeoutMs: number): Finding {
  try {
    return judge(subject, new Deadline(timeoutMs));
  } catch (error) {
    if (error instanceof Exhausted) return { verdict: "undecided", lines: [error.message] };
    throw error;
  }
}
