import { parseEDNString } from "edn-data";

const OPTIONS = { mapAs: "map", setAs: "set", listAs: "array", keywordAs: "string", charAs: "string" } as const;

/** Keywords become strings, so that a history reads the same in EDN as in JSON. */
export function parseEdnValue(text: string): unknown {
  const values = parseEDNString(`[${text}\n]`, OPTIONS);
  if (!Array.isArray(values) || values.length !== 1) throw new SyntaxError("expected one value");
  return values[0];
}

export function parseEdnEvent(text: string): Record<string, unknown> {
  // edn-data drops a key that has no value. With one more pair at the end, such a key takes that pair's instead.
  const map = parseEDNString(`${text.slice(0, -1)} "" 0}`, OPTIONS);
  if (!(map instanceof Map) || map.get("") !== 0) throw new SyntaxError("a key has no value");
  const field = (name: string) => trimmed(map.get(name));
  return { process: field("process"), type: field("type"), f: field("f"), key: field("key"), value: field("value") };
}

/** An array that grew by `push` keeps room for many more items. In a long history that room is most of the memory. */
function trimmed(value: unknown): unknown {
  return Array.isArray(value) ? value.map(trimmed) : value;
}
