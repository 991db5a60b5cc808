import type { HistoryEvent } from "../../../src/tools/check/index.ts";

/**
 * A history of transactions, one to a string: `"0: w x 1, r y nil"` is process 0's, and `"0 fail: …"` one that failed.
 * Each ends before the next begins.
 */
export function inTurn(...transactions: string[]): HistoryEvent[] {
  return transactions.flatMap((text) => {
    const [, process, type = "ok", body = ""] = /^(\d+)(?: (fail|info))?: (.*)$/.exec(text) ?? [];
    const value = body.split(", ").map((step) => {
      const [action, key, ...rest] = step.split(" ");
      return [action, key, JSON.parse(rest.join(",").replace("nil", "null"))];
    });
    return call(Number(process), "txn", value, type as HistoryEvent["type"]);
  });
}

/** The same, but all begin before any ends. */
export function atOnce(...transactions: string[]): HistoryEvent[] {
  return inTurn(...transactions).sort((a, b) => Number(b.type === "invoke") - Number(a.type === "invoke"));
}

export function call(process: number, f: string, value?: unknown, type: HistoryEvent["type"] = "ok"): HistoryEvent[] {
  return [
    { process, type: "invoke", f, value },
    { process, type, f, value },
  ];
}

/** Writes every string as a keyword. */
export function toEdn(value: unknown): string {
  if (value === null || value === undefined) return "nil";
  if (typeof value !== "object") return typeof value === "string" ? `:${value}` : String(value);
  if (Array.isArray(value)) return `[${value.map(toEdn).join(" ")}]`;
  const pairs = Object.entries(value).map(([name, item]) => `:${name} ${toEdn(item)}`);
  return `{${pairs.join(", ")}}`;
}
