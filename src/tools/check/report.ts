import { at } from "./collections.ts";
import { type HistoryEvent, nameOf, type Operation, type Step } from "./history.ts";
import type { Finding, Witness } from "./levels/finding.ts";
import type { Level } from "./levels/levels.ts";
import type { Anomaly, Arrow } from "./problem.ts";
import { atomOf, show, showName } from "./values.ts";

export type Verdict = "valid" | "invalid" | "undecided";

/** An operation that a counterexample speaks of. */
export interface Culprit extends Omit<Operation, "steps"> {
  /** What it did, in words. */
  readonly text: string;
}

export interface CheckResult {
  readonly verdict: Verdict;
  /** Lines that are safe to print. `T12` in them is the operation that `events[12]` invoked. */
  readonly explanation: string[];
  readonly anomaly?: Anomaly;
  readonly counterexample?: { readonly operations: readonly Culprit[]; readonly arrows: readonly Arrow[] };
  /** If asked for: one order, or one for each observer at the levels that let them differ. */
  readonly witness?: readonly Witness[];
  /** If no level was given: the verdict at each. */
  readonly levels?: Readonly<Partial<Record<Level, Verdict>>>;
}

const MEANINGS: Readonly<Record<string, string>> = {
  G0: "a cycle of writes",
  G1a: "a read of a failed write",
  G1b: "a read from the middle of a transaction",
  G1c: "information flows in a circle",
  "G-single": "a cycle with one read that missed a write",
  G2: "a cycle with several reads that missed a write",
  "lost-update": "two updates from the same version",
  internal: "a transaction contradicts itself",
  "garbage-read": "a read of what was never written",
  "duplicate-element": "an append applied more than once",
  "incompatible-order": "appends seen in orders that conflict",
  "no-legal-order": "every order has a read that returns the wrong value",
  divergence: "the final reads disagree",
  "lost-write": "an acknowledged write is gone",
};
const MAX_SHOWN_STEPS = 12;

export function report(
  finding: Finding,
  events: readonly HistoryEvent[],
  operations: readonly Operation[],
  wantsWitness: boolean,
): CheckResult {
  const { verdict, lines } = finding;
  if (verdict === "undecided" || (verdict === "valid" && !wantsWitness)) return { verdict, explanation: [...lines] };
  const byId = new Map(operations.map((operation) => [operation.id, operation]));
  const culpritsOf = (ids: Iterable<number>) =>
    [...ids].flatMap((id) => byId.get(id) ?? []).map((operation) => describe(operation, at(events, operation.id)));
  const introduce = (culprit: Culprit) => {
    const { line } = at(events, culprit.id);
    const where = `process ${showName(culprit.process)}${line === undefined ? "" : `, line ${line}`}`;
    return `  ${nameOf(culprit)} (${where}): ${culprit.text}`;
  };

  if (finding.verdict !== "invalid") {
    const witness = finding.verdict === "valid" ? finding.witness : [];
    const orders = witness.flatMap(({ of, order }) => [
      of === "all" ? "Witness:" : `Witness for ${of}:`,
      ...culpritsOf(order).map(introduce),
    ]);
    return { verdict, explanation: [...lines, ...orders], witness };
  }
  const { anomaly, arrows } = finding;
  const culprits = culpritsOf(new Set(finding.culprits)).sort((a, b) => a.id - b.id);
  const heading = `${anomaly}: ${MEANINGS[anomaly.replace(/-(realtime|process)$/, "")]}.`;
  const explanation = [heading, ...lines, "Where:", ...culprits.map(introduce)];
  return { verdict, explanation, anomaly, counterexample: { operations: culprits, arrows } };
}

function describe({ steps, ...operation }: Operation, { f, key }: HistoryEvent): Culprit {
  const words = steps.slice(0, MAX_SHOWN_STEPS).map(describeStep);
  if (steps.length > MAX_SHOWN_STEPS) words.push(`and ${steps.length - MAX_SHOWN_STEPS} more`);
  const target = key === undefined || key === null ? "" : ` ${showName(atomOf(key))}`;
  let text = words.join(", ") || "nothing";
  if (f === "acquire" || f === "release") text = f + target;
  if (f === "cas") text = `cas${target} ${steps.map(({ value }) => show(value)).join(" → ")}`;
  return { ...operation, text: text + { ok: "", fail: " (failed)", info: " (in doubt)" }[operation.outcome] };
}

function describeStep({ action, key, value }: Step): string {
  const verb = action === "read-list" ? "read" : action;
  if (key === null) return `${verb} ${show(value)}`;
  return verb === "append" ? `append ${show(value)} to ${showName(key)}` : `${verb} ${showName(key)} = ${show(value)}`;
}
