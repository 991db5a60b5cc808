import { HistoryError, type HistoryEvent } from "../history.ts";
import { atomOf, show } from "../values.ts";
import { decode } from "./decode.ts";
import { parseEdnEvent, parseEdnValue } from "./edn.ts";
import { splitRecords } from "./records.ts";

type Fields = Readonly<Record<string, unknown>>;

/** After whatever the logger puts first: a process, a type, a function and a value. */
const LOG_EVENT = /(?:^|\s)(\d+|:[\w-]+)\s+:(invoke|ok|fail|info)\s+:(\S+)\s+(\S.*)$/;
/** The value ends where an error message may begin. */
const LOG_VALUE = /^(?:\[[^\t]*\]|"(?:[^"\\]|\\.)*"|\S+)/;

/**
 * Reads a history in JSON, in EDN or as a Jepsen log, whichever it is. Bytes may be UTF-8 or UTF-16. The events of the
 * nemesis are left out. Throws a `HistoryError` that names the line.
 */
export function parseHistory(input: string | Uint8Array): HistoryEvent[] {
  const text = decode(input);
  const firstLine = /^[^\S\n]*([^;\s].*)/m.exec(text)?.[1];
  if (firstLine === undefined) throw new HistoryError("there is no history here: the file is empty", 1);
  const isLog = !/^[{[(#]/.test(firstLine) || (!firstLine.includes("{") && LOG_EVENT.test(firstLine));
  const events: HistoryEvent[] = [];
  for (const [fields, line] of isLog ? logLines(text) : maps(text)) {
    if (fields.process !== "nemesis" && fields.process !== ":nemesis") events.push(eventOf(fields, line));
  }
  return events;
}

function* maps(text: string): Iterable<[Fields, number]> {
  let isJson: boolean | undefined;
  for (const record of splitRecords(text)) {
    isJson ??= /^\{\s*"/.test(record.text);
    const parse = isJson ? JSON.parse : parseEdnEvent;
    yield [parsed(isJson ? "JSON" : "EDN", record.line, () => parse(record.text)), record.line];
  }
}

function* logLines(text: string): Iterable<[Fields, number]> {
  for (const [index, content] of text.split("\n").entries()) {
    const line = index + 1;
    if (/^\s*(;|$)/.test(content)) continue;
    const [, process, type, f, rest = ""] = LOG_EVENT.exec(content) ?? [];
    if (process === undefined) {
      const expected = "a map in JSON or EDN, or a log line that ends in process, :type, :f and value";
      throw new HistoryError(`expected ${expected}, not ${show(content.trim())}`, line);
    }
    if (process === ":nemesis") continue;
    const value = parsed("EDN", line, () => parseEdnValue(LOG_VALUE.exec(rest)?.[0] ?? ""));
    yield [{ process: process.startsWith(":") ? process.slice(1) : Number(process), type, f, value }, line];
  }
}

function parsed<T>(format: string, line: number, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    // A position would count from the start of the map, not of the file.
    const reason = error instanceof TypeError ? "its brackets do not match" : (error as Error).message;
    throw new HistoryError(`not valid ${format}: ${reason.replace(/ in JSON at position.*/, "")}`, line);
  }
}

function eventOf({ process, type, f, key, value }: Fields, line: number): HistoryEvent {
  const reject = (field: string, expected: string, found: unknown) =>
    new HistoryError(`expected ${field} to be ${expected}, not ${show(atomOf(found))}`, line);
  if (typeof process !== "number" && typeof process !== "string")
    throw reject("process", "a number or a name", process);
  if (type !== "invoke" && type !== "ok" && type !== "fail" && type !== "info") {
    throw reject("type", "invoke, ok, fail or info", type);
  }
  if (f !== undefined && f !== null && typeof f !== "string") throw reject("f", "a name", f);
  if (hasRoundedInteger(key) || hasRoundedInteger(value)) {
    throw new HistoryError("an integer beyond 2^53 would be rounded, and could equal another; quote it", line);
  }
  return { process, type, ...(typeof f === "string" && { f }), ...(key !== undefined && { key }), value, line };
}

function hasRoundedInteger(value: unknown): boolean {
  if (typeof value === "number") return Math.abs(value) > Number.MAX_SAFE_INTEGER;
  if (typeof value !== "object" || value === null) return false;
  if (Array.isArray(value)) return value.some(hasRoundedInteger);
  return hasRoundedInteger(value instanceof Map || value instanceof Set ? [...value] : Object.values(value));
}
