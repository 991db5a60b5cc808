import { TidemarkError } from "../../api/errors.ts";
import type { HistoryEvent } from "../check/index.ts";

/** A read with its result, a write, or an append. */
export type Step = readonly [action: "r" | "w" | "append", key: string, value: unknown];

/** Writes down what clients ask and are told, in the order that it happens, as a history for the checker. */
export class Recorder {
  readonly events: HistoryEvent[] = [];
  readonly counts = { ok: 0, fail: 0, info: 0 };
  /** A client whose transaction is in doubt goes on as a new process, since the old one may still be at work. */
  readonly #processes = new Map<number, number>();
  #nextProcess = 0;

  /**
   * Records one transaction. `run` fills in `steps` as it goes. Returns the error that it failed with, if that
   * is one of Tidemark's. Any other is thrown.
   */
  async record(client: number, run: (steps: Step[]) => Promise<unknown>): Promise<TidemarkError | undefined> {
    const process = this.#processes.get(client) ?? this.#nextProcess++;
    this.#processes.set(client, process);
    const invokedAt = this.events.push({ process, type: "invoke", f: "txn", value: [] }) - 1;
    const steps: Step[] = [];
    let failure: TidemarkError | undefined;
    try {
      await run(steps);
    } catch (error) {
      if (!(error instanceof TidemarkError)) throw error;
      failure = error;
    }

    const type = failure === undefined ? "ok" : failure.code === "outcome_unknown" ? "info" : "fail";
    const asked = steps.map(([action, key, value]) => [action, key, action === "r" ? null : value]);
    this.events[invokedAt] = { process, type: "invoke", f: "txn", value: asked };
    this.events.push({ process, type, f: "txn", value: type === "ok" ? steps : asked });
    this.counts[type]++;
    if (type === "info") this.#processes.delete(client);
    return failure;
  }
}
