import type { HistoryEvent } from "../../../src/tools/check/index.ts";
import { Random } from "../../sim/world/random.ts";

export interface Load {
  readonly model: "rw-register" | "list-append";
  readonly seed: number;
  readonly transactions: number;
  readonly clients: number;
  /** How many keys are in use at once. A list is replaced by a new one at 32 elements. */
  readonly keys: number;
  readonly maxSteps: number;
  /** The share of transactions that fail, and the share that end in doubt. */
  readonly faults: number;
  /** How many commits a read-only transaction may be behind, though never behind what its client has seen. */
  readonly lag?: number;
}

type Step = [action: string, key: number, value: unknown];

const MAX_LIST_LENGTH = 32;

/** Keeps every version of every key. */
class Store {
  commits = 0;
  readonly #versions = new Map<number, { commit: number; value: unknown }[]>();

  read(key: number, asOf = Infinity): unknown {
    return this.#versions.get(key)?.findLast(({ commit }) => commit <= asOf)?.value ?? null;
  }

  commit(steps: readonly Step[]): Step[] {
    const commit = ++this.commits;
    return steps.map(([action, key, value]) => {
      if (action === "r") return [action, key, this.read(key)];
      const versions = this.#versions.get(key) ?? [];
      versions.push({ commit, value: action === "w" ? value : [...((this.read(key) ?? []) as unknown[]), value] });
      this.#versions.set(key, versions);
      return [action, key, value];
    });
  }
}

/** A history that is strictly serializable, or with `lag` sequential. Each client invokes, takes effect and ends in turn. */
export function generate({
  model,
  seed,
  transactions,
  clients,
  keys,
  maxSteps,
  faults,
  lag = 0,
}: Load): HistoryEvent[] {
  const random = new Random(seed);
  const store = new Store();
  const events: HistoryEvent[] = [];
  const slots = Array.from({ length: keys }, (_, key) => ({ key, writes: 0 }));
  const late: Step[][] = [];
  let [started, processes] = [0, 0];

  const nextStep = (): Step => {
    const slot = random.pick(slots);
    if (random.chance(0.5)) return ["r", slot.key, null];
    if (model === "rw-register") return ["w", slot.key, ++slot.writes];
    if (slot.writes === MAX_LIST_LENGTH) Object.assign(slot, { key: slot.key + keys, writes: 0 });
    return ["append", slot.key, ++slot.writes];
  };

  function* client() {
    let [process, seen] = [processes++, 0];
    while (started++ < transactions) {
      const steps = Array.from({ length: random.int(1, maxSteps) }, nextStep);
      events.push({ process, type: "invoke", f: "txn", value: steps });
      yield;
      const type = random.chance(faults) ? "fail" : random.chance(faults) ? "info" : "ok";
      let value = steps;
      if (type === "info" && random.chance(0.7)) late.push(steps);
      if (type === "ok" && steps.every(([action]) => action === "r")) {
        seen = Math.max(seen, store.commits - random.int(0, lag));
        value = steps.map(([action, key]) => [action, key, store.read(key, seen)]);
      } else if (type === "ok") {
        value = store.commit(steps);
        seen = store.commits;
      }
      for (let pause = random.scale(1, 12); pause >= 1; pause--) yield;
      events.push({ process, type, f: "txn", value });
      if (type === "info") process = processes++;
      yield;
    }
  }

  const running = Array.from({ length: clients }, client);
  while (running.length > 0) {
    const index = random.int(0, running.length - 1);
    if (running[index]?.next().done) running.splice(index, 1);
    if (late.length > 0 && random.chance(0.05)) store.commit(late.shift() ?? []);
  }
  return events;
}

/** Takes the last element from one read, in the later half of a list-append history, that began after it was appended. */
export function withStaleRead(events: readonly HistoryEvent[]): HistoryEvent[] {
  const acknowledgedAt = new Map<string, number>();
  const invokedAt = new Map<HistoryEvent["process"], number>();
  for (const [index, event] of events.entries()) {
    if (event.type === "invoke") invokedAt.set(event.process, index);
    if (event.type !== "ok") continue;
    // With one step on each side, the anomaly is the stale read and not also half a transaction.
    const steps = event.value as Step[];
    for (const [action, key, value] of steps.length === 1 ? steps : []) {
      if (action === "append") acknowledgedAt.set(`${key} ${value}`, index);
      if (action !== "r" || index < events.length / 2 || !Array.isArray(value)) continue;
      if ((acknowledgedAt.get(`${key} ${value.at(-1)}`) ?? Infinity) < (invokedAt.get(event.process) ?? 0)) {
        return events.with(index, { ...event, value: [["r", key, value.slice(0, -1)]] });
      }
    }
  }
  throw new Error("no read in this history can be made stale");
}
