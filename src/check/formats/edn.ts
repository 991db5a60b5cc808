import { parseEDNString } from "edn-data";

const OPTIONS = { mapAs: "map", setAs: "set", listAs: "array", keywordAs: "string", charAs: "string" } as const;

/** Keywords become strings, so that a history reads the same in EDN as in JSON. */
export function parseEdnValue(text: string): unknown {
  const values = parseEDNString(`[${text}\n]`, OPTIONS);
  if (!Array.isArray(values) || values.length !== 1) throw new SyntaxError("expected one value");
  return values[0];
}

export function parseEdnMap(text: string): Record<string, unknown> {
  // edn-data drops a key that has no value. With one more pair at the end, such a key takes that pair's instead.
  const map = parseEDNString(`${text.slice(0, -1)} "" 0}`, OPTIONS);
  if (!(map instanceof Map) || map.get("") !== 0) throw new SyntaxError("a key has no value");
  return Object.fromEntries(map);
}
