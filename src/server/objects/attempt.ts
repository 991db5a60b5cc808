import type { Completion } from "../../api/objects.ts";

/** Gives what `body` returns or throws, as a value. */
export function attempt(body: () => unknown): Completion {
  try {
    return { hasThrown: false, value: body() };
  } catch (error) {
    return { hasThrown: true, error };
  }
}
