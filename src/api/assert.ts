/** Marks a broken invariant: a bug in Tidemark, never an expected failure or bad input. */
export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new Error(`invariant broken: ${invariant}`);
}
