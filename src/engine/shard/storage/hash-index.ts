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
 * receipts, and a `Map` of their names would not fit in its memory.
 */
export class HashIndex {
  /** Pairs of a hash and a pack's number, under linear probing. Pack 0 marks an empty slot. */
  #slots = new Uint32Array(2 * LEAST_SLOTS);
  #count = 0;

  get size(): number {
    return this.#count;
  }

  add(hash: number, seq: number): void {
    if (this.#count >= 0.75 * (this.#slots.length / 2)) this.#grow();
    this.#insert(hash, seq);
  }

  /** The newest first. */
  find(hash: number): number[] {
    const found: number[] = [];
    for (let slot = this.#home(hash); this.#slots[slot + 1] !== 0; slot = (slot + 2) % this.#slots.length) {
      if (this.#slots[slot] === hash) found.push(this.#slots[slot + 1] ?? 0);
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

  #grow(): void {
    const old = this.#slots;
    this.#slots = new Uint32Array(2 * old.length);
    this.#count = 0;
    for (let slot = 0; slot < old.length; slot += 2)
      if (old[slot + 1] !== 0) this.#insert(old[slot] ?? 0, old[slot + 1] ?? 0);
  }
}
