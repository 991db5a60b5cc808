/** A 32-bit hash. Its values are stored, so it must never change. The seed keeps a caller from choosing names that collide. */
export function hashOf(name: string, seed: number): number {
  let hash = seed;
  for (let index = 0; index < name.length; index++) {
    hash = Math.imul(hash ^ name.charCodeAt(index), 0x5bd1e995);
    hash ^= hash >>> 15;
  }
  return hash >>> 0;
}

const LEAST_SLOTS = 64;

/**
 * From a name's hash to the packs that may hold it, at eight bytes a slot: a busy shard has a million
 * receipts, and a `Map` of their names would not fit in its memory. Packs go oldest first, so nothing is
 * removed one by one. The entries of packs that are gone are left out when the table is next rebuilt.
 */
export class HashIndex {
  /** Pairs of a hash and a pack's number, under linear probing. Pack 0 marks an empty slot. */
  #slots = new Uint32Array(2 * LEAST_SLOTS);
  #count = 0;

  add(hash: number, seq: number, firstSeq: number): void {
    if (this.#count >= 0.75 * (this.#slots.length / 2)) this.#rebuild(firstSeq);
    this.#insert(hash, seq);
  }

  /** The newest first. */
  find(hash: number, firstSeq: number): number[] {
    const found: number[] = [];
    for (let slot = this.#home(hash); this.#slots[slot + 1] !== 0; slot = (slot + 2) % this.#slots.length) {
      const seq = this.#slots[slot + 1] ?? 0;
      if (this.#slots[slot] === hash && seq >= firstSeq) found.push(seq);
    }
    return found.sort((a, b) => b - a);
  }

  #home(hash: number): number {
    return 2 * (hash % (this.#slots.length / 2));
  }

  #insert(hash: number, seq: number): void {
    let slot = this.#home(hash);
    while (this.#slots[slot + 1] !== 0) slot = (slot + 2) % this.#slots.length;
    this.#slots[slot] = hash;
    this.#slots[slot + 1] = seq;
    this.#count++;
  }

  #rebuild(firstSeq: number): void {
    const old = this.#slots;
    const isLive = (slot: number): boolean => (old[slot + 1] ?? 0) >= Math.max(1, firstSeq);
    let live = 0;
    for (let slot = 0; slot < old.length; slot += 2) if (isLive(slot)) live++;
    this.#slots = new Uint32Array(2 * Math.max(LEAST_SLOTS, 2 * live));
    this.#count = 0;
    for (let slot = 0; slot < old.length; slot += 2) if (isLive(slot)) this.#insert(old[slot] ?? 0, old[slot + 1] ?? 0);
  }
}
