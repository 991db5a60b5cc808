import type { ListOptions } from "../../src/client/types.ts";

interface Listable {
  list(options?: ListOptions): AsyncIterable<{ key: string; value: unknown }>;
}

export async function collect<T>(entries: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const entry of entries) all.push(entry);
  return all;
}

export const keysOf = async (entries: AsyncIterable<{ key: string }>) => (await collect(entries)).map(({ key }) => key);

/** Everything that a database, a snapshot or a transaction holds, as an object. */
export async function contents(reader: Listable, options?: ListOptions) {
  return Object.fromEntries((await collect(reader.list(options))).map(({ key, value }) => [key, value]));
}

export const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));
