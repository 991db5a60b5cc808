export async function collect(entries) {
  const all = [];
  for await (const entry of entries) all.push(entry);
  return all;
}

export const keysOf = async (entries) => (await collect(entries)).map(({ key }) => key);

/** Everything that a database, a snapshot or a transaction holds, as an object. */
export async function contents(reader, options) {
  return Object.fromEntries((await collect(reader.list(options))).map(({ key, value }) => [key, value]));
}

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
