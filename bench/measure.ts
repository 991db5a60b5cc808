export type Operation = () => Promise<unknown>;

export interface Sample {
  readonly count: number;
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
}

export interface Contender {
  readonly name: string;
  readonly operation: Operation;
  readonly inFlight?: number;
}

export interface Pace {
  readonly rounds: number;
  readonly seconds: number;
}

export const CONNECTIONS = 64;

export function quantile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))] ?? Number.NaN;
}

export function summarize(latenciesMs: readonly number[], elapsedMs: number): Sample {
  const count = latenciesMs.length;
  return {
    count,
    perSecond: (1000 * count) / elapsedMs,
    p50Ms: quantile(latenciesMs, 0.5),
    p99Ms: quantile(latenciesMs, 0.99),
  };
}

/** Keeps `inFlight` operations going for a time. Those still running at the end are waited for, and count with their time. */
export async function measure({ operation, inFlight = CONNECTIONS }: Contender, seconds: number): Promise<Sample> {
  const startMs = performance.now();
  const latenciesMs: number[] = [];
  const work = async (): Promise<void> => {
    for (let sentMs = performance.now(); sentMs < startMs + 1000 * seconds; sentMs = performance.now()) {
      await operation();
      latenciesMs.push(performance.now() - sentMs);
    }
  };
  await Promise.all(Array.from({ length: inFlight }, work));
  return summarize(latenciesMs, performance.now() - startMs);
}

/** The rounds of some contenders that took turns, so that whatever else the machine did fell on them alike. */
export class Race {
  readonly #samples = new Map<string, Sample[]>();

  static async run(contenders: readonly Contender[], { rounds, seconds }: Pace): Promise<Race> {
    const race = new Race();
    for (const contender of contenders) await measure(contender, seconds);
    for (let round = 0; round < rounds; round++) {
      for (const contender of round % 2 === 0 ? contenders : contenders.toReversed()) {
        const samples = race.#samples.get(contender.name) ?? [];
        race.#samples.set(contender.name, [...samples, await measure(contender, seconds)]);
      }
    }
    return race;
  }

  median(name: string, figure: keyof Sample = "perSecond"): number {
    return quantile(this.#figures(name, figure), 0.5);
  }

  /** The median of each round's own ratio. */
  ratio(name: string, baseline: string, figure: keyof Sample = "perSecond"): number {
    const divisors = this.#figures(baseline, figure);
    return quantile(
      this.#figures(name, figure).map((value, round) => value / (divisors[round] ?? Number.NaN)),
      0.5,
    );
  }

  /** Throughput, p50 and p99. */
  columns(name: string): number[] {
    return [this.median(name), this.median(name, "p50Ms"), this.median(name, "p99Ms")];
  }

  #figures(name: string, figure: keyof Sample): number[] {
    return (this.#samples.get(name) ?? []).map((sample) => sample[figure]);
  }
}
