/** The items of a watch or a list, up to and including the first for which `isLast` is true. */
export async function collect(items, isLast = (_item) => false) {
  const collected = [];
  for await (const item of items) {
    collected.push(item);
    if (isLast(item)) break;
  }
  return collected;
}
