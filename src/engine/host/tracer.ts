import { LIMITS } from "../../api/limits.ts";
import type { TraceStep } from "../../api/wire.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import type { Settled } from "../messages/commit.ts";
import type { Setback } from "../messages/common.ts";

/** Records what one gateway or coordinator does for a commit that asked to be traced. */
export class Tracer {
  readonly steps: TraceStep[] = [];
  readonly #runtime: Runtime;
  readonly #site: string;
  readonly #startedAtMs: number;

  constructor(runtime: Runtime, site: string) {
    this.#runtime = runtime;
    this.#site = site;
    this.#startedAtMs = runtime.nowMs();
  }

  /** Returns the function to call when the step ends. */
  begin(phase: TraceStep["phase"], to: string = this.#site): (answer?: string) => void {
    const step: TraceStep = { from: this.#site, to, phase, startMs: this.#elapsedMs, endMs: null };
    if (this.steps.length < LIMITS.traceSteps) this.steps.push(step);
    return (answer) => {
      step.endMs = this.#elapsedMs;
      if (answer !== undefined) step.answer = answer;
    };
  }

  /** Records a call with the steps that its answer brings. Two clocks cannot be compared, so those go in the middle of it. */
  async follow(phase: TraceStep["phase"], to: string, call: Promise<Settled | Setback>): Promise<Settled | Setback> {
    const [sentMs, end] = [this.#elapsedMs, this.begin(phase, to)];
    const answer = await call;
    end(answer.kind === "settled" ? answer.outcome.kind : answer.cause);
    const inner = answer.kind === "settled" ? (answer.trace ?? []) : [];
    const innerMs = Math.max(0, ...inner.map(({ startMs, endMs }) => endMs ?? startMs));
    const shiftMs = sentMs + Math.max(0, this.#elapsedMs - sentMs - innerMs) / 2;
    for (const { startMs, endMs, ...step } of inner) {
      this.steps.push({ ...step, startMs: startMs + shiftMs, endMs: endMs === null ? null : endMs + shiftMs });
    }
    return answer;
  }

  get #elapsedMs(): number {
    return Math.max(0, this.#runtime.nowMs() - this.#startedAtMs);
  }
}
