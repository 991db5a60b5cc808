import type { Seat } from "../../api/status.ts";
import type { Address } from "../messages/common.ts";
import type { Located } from "../messages/group.ts";

export interface CachedLeader {
  /** Null once a search has found none. */
  leader: Seat | null;
  term: number;
  /** Empty until some member has said. */
  voters: readonly Seat[];
  searchedAtMs: number;
}

const MOST_ENTRIES = 4096;
/** Long enough to spare one request's other calls the wait, and short enough to be soon forgiven. */
const SUSPICION_MS = 3000;

/** What a caller remembers of where leaders are. None of it is needed for correctness, and it is plain data that requests can share. */
export class LeaderCache {
  readonly #groups = new Map<string, CachedLeader>();
  /** When a database's region last failed to answer. Its groups share their regions, and so their failures. */
  readonly #suspects = new Map<string, number>();

  has({ name }: Address): boolean {
    return this.#groups.has(name);
  }

  /** A group of which nothing is known is taken to be led from home. */
  peek({ name }: Address): Readonly<CachedLeader> {
    return this.#groups.get(name) ?? { leader: "home", term: 0, voters: [], searchedAtMs: Number.NEGATIVE_INFINITY };
  }

  amend(group: Address, change: Partial<CachedLeader>): void {
    put(this.#groups, group.name, { ...this.peek(group), ...change });
  }

  learn(group: Address, { seat, term, leader, voters }: Located): void {
    const known = this.peek(group);
    if (voters.length === 0 || (term < known.term && leader !== seat)) return;
    this.amend(group, { term, leader, voters });
  }

  isSuspect(group: Address, seat: Seat, nowMs: number): boolean {
    return this.#suspects.size > 0 && Math.abs(nowMs - (this.#suspects.get(regionOf(group, seat)) ?? 0)) < SUSPICION_MS;
  }

  suspect(group: Address, seat: Seat, nowMs: number): void {
    put(this.#suspects, regionOf(group, seat), nowMs);
  }

  clear(group: Address, seat: Seat): void {
    if (this.#suspects.size > 0) this.#suspects.delete(regionOf(group, seat));
  }
}

function regionOf({ name, region }: Address, seat: Seat): string {
  return `${name.split("/")[0]} ${seat === "home" ? region : seat}`;
}

function put<T>(map: Map<string, T>, key: string, value: T): void {
  map.delete(key);
  map.set(key, value);
  for (const oldest of map.keys()) {
    if (map.size <= MOST_ENTRIES) break;
    map.delete(oldest);
  }
}
