import type { Operation } from "./history.ts";
import type { Model } from "./models.ts";
import type { Atom } from "./values.ts";

/**
 * What every level but `eventual` comes down to, once or several times: is there one order of these operations in
 * which each read returns what was last written? It must hold all that are `ok`, may hold those in doubt, and holds
 * none that failed.
 */
export interface Problem {
  readonly model: Model;
  /** In the order that is most worth trying first. */
  readonly operations: readonly Operation[];
  /** Whether an operation that ended before another began must come before it. */
  readonly isRealTime: boolean;
  readonly precedences: readonly Precedence[];
}

/** `from`, which is `ok`, must come before `to`: it did in their process, or `to` read what it wrote. */
export type Precedence = { readonly from: Operation; readonly to: Operation } & (
  | { readonly kind: "process" }
  | { readonly kind: "wr"; readonly key: Atom; readonly value: Atom }
);

export type DependencyKind = "ww" | "wr" | "rw" | "process" | "realtime";

export type Anomaly =
  | `${"G0" | "G1c" | "G-single" | "G2"}${"" | "-process" | "-realtime"}`
  | "G1a"
  | "G1b"
  | "lost-update"
  | "internal"
  | "garbage-read"
  | "duplicate-element"
  | "incompatible-order"
  | "no-legal-order"
  | "divergence"
  | "lost-write";

export interface Arrow {
  readonly from: number;
  readonly to: number;
  readonly kind: DependencyKind;
}

export interface Refutation {
  readonly verdict: "invalid";
  readonly anomaly: Anomaly;
  readonly lines: readonly string[];
  /** The operations that the lines speak of, by id. */
  readonly culprits: readonly number[];
  readonly arrows: readonly Arrow[];
}

export type Solution = { readonly verdict: "valid"; readonly order: readonly Operation[] } | Refutation;

export function refute(anomaly: Anomaly, culprits: readonly Operation[], ...lines: string[]): Refutation {
  return { verdict: "invalid", anomaly, lines, culprits: culprits.map(({ id }) => id), arrows: [] };
}

/** Each process's own order. An operation in doubt may take effect late, so nothing has to follow it. */
export function programOrder(operations: readonly Operation[]): Precedence[] {
  const precedences: Precedence[] = [];
  const latest = new Map<Operation["process"], Operation>();
  for (const to of operations.toSorted((a, b) => a.id - b.id)) {
    if (to.outcome === "fail") continue;
    const from = latest.get(to.process);
    if (from !== undefined) precedences.push({ from, to, kind: "process" });
    if (to.outcome === "ok") latest.set(to.process, to);
  }
  return precedences;
}

export function byEnd(a: Operation, b: Operation): number {
  return a.endedAt === b.endedAt ? a.id - b.id : a.endedAt - b.endedAt;
}
