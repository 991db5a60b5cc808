/** Thrown out of a search that may not go on. It always ends as `undecided`. */
export class Exhausted extends Error {
  readonly resource: "time" | "memory";

  constructor(resource: "time" | "memory", message: string) {
    super(message);
    this.resource = resource;
  }
}

const TICKS_PER_LOOK = 64;

export class Deadline {
  readonly #timeoutMs: number;
  readonly #endsAt: number;
  #ticks = 0;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
    this.#endsAt = Date.now() + timeoutMs;
  }

  /** Cheap enough for an inner loop. */
  tick(): void {
    if (this.#ticks++ % TICKS_PER_LOOK === 0) this.enforce();
  }

  enforce(): void {
    if (Date.now() >= this.#endsAt) throw new Exhausted("time", `Out of time after ${this.#timeoutMs / 1000} s.`);
  }
}

/** Runs a search, and gives undefined if it would have needed more memory than it may use. */
export function withinMemory<T>(search: () => T): T | undefined {
  try {
    return search();
  } catch (error) {
    if (error instanceof Exhausted && error.resource === "memory") return undefined;
    throw error;
  }
}
