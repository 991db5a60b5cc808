import type { TidemarkError } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import type { Database } from "../../client/database.ts";
import { Recorder } from "./recorder.ts";

/** A key is retired after this many appends, so that lists, and with them the history, stay short. */
const APPENDS_PER_KEY = 24;

/**
 * Transactions that read lists and append unique numbers to them. A list shows the order of every write to
 * its key, which lets the checker find any anomaly without being told a single timestamp.
 */
export class ListAppend {
  readonly recorder = new Recorder();
  readonly #random: () => number;
  /** The keys in use are `prefix/generation`, one for each prefix. */
  readonly #slots: { prefix: string; appends: number }[];
  readonly #written = new Set<string>();
  #element = 0;

  constructor(prefixes: readonly string[], random: () => number) {
    this.#slots = prefixes.map((prefix) => ({ prefix, appends: 0 }));
    this.#random = random;
  }

  /** Runs and records one random transaction. Returns its error, if it had one. */
  step(db: Database, client: number): Promise<TidemarkError | undefined> {
    const appendChance = this.#random() < 0.35 ? 0 : 0.6;
    const plan = Array.from({ length: 1 + Math.floor(this.#random() * 4) }, () => this.#plan(appendChance));
    return this.recorder.record(client, (steps) =>
      db.transaction(
        async (tx) => {
          steps.length = 0;
          for (const { key, element } of plan) {
            const list = (await tx.get<number[]>(key)) ?? [];
            steps.push(element === undefined ? ["r", key, list] : ["append", key, element]);
            if (element !== undefined) tx.put(key, [...list, element]);
          }
        },
        { maxAttempts: 4 },
      ),
    );
  }

  /** Reads every list that was written, so that no lost append goes unseen. Throws if it cannot. */
  async readAll(db: Database, client: number): Promise<void> {
    const keys = [...this.#written];
    while (keys.length > 0) {
      const some = keys.splice(0, LIMITS.readKeys);
      const failure = await this.recorder.record(client, async (steps) => {
        const lists = await db.getMany<number[]>(some);
        steps.push(...some.map((key, index) => ["r", key, lists[index] ?? []] as const));
      });
      if (failure !== undefined) throw failure;
    }
  }

  #plan(appendChance: number): { key: string; element?: number } {
    const slot = this.#slots[Math.floor(this.#random() * this.#slots.length)] ?? { prefix: "", appends: 0 };
    const key = `${slot.prefix}/${Math.floor(slot.appends / APPENDS_PER_KEY)}`;
    if (this.#random() >= appendChance) return { key };
    slot.appends++;
    this.#written.add(key);
    return { key, element: ++this.#element };
  }
}
