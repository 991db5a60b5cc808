/** Tells the format of an imported file from its content. */
import { quote } from "../../api/errors.ts";
import { isBackupHeader } from "./backup-format.ts";
import { headerOf, headOf, type ImportFormat, importedText } from "./import-formats.ts";
import { isBeyondPair } from "./import-records.ts";
import { FileError } from "./input.ts";
import { type JsonDocument, jsonItems, parseElement, parseMember } from "./json-items.ts";
import type { Text } from "./text.ts";

/** The first members of an object. Those that are arrays or objects are kept only as `NESTED`. */
type Sample = Map<string, unknown>;

const NESTED = Symbol("nested");
const SAMPLE_MEMBERS = 20;

export async function detectFormat(
  path: string,
  encoding: string | undefined,
  signal: AbortSignal | undefined,
): Promise<ImportFormat> {
  const head = await headOf(path, encoding);
  if (head.first.startsWith("[")) return formatOfArray(importedText(path, encoding), signal);
  if (!head.first.startsWith("{")) return (await headerOf(head)).delimiter === "\t" ? "tsv" : "csv";
  const [first = new Map(), second = new Map()] = await samplesOf(importedText(path, encoding), signal);
  return formatOfObjects(first, second, head.first === "{", head.line);
}

/** One record decides for all, so that an array of JSON Lines records is stored just as the lines would be. */
async function formatOfArray(text: Text, signal: AbortSignal | undefined): Promise<ImportFormat> {
  for await (const item of jsonItems(text, "whole")) {
    signal?.throwIfAborted();
    if (item.document.bracket === "{" || isBeyondPair(parseElement(item))) return "jsonl";
  }
  return "kv";
}

/** `bulk get` may give bare strings, and then its output has the shape of a record, with keys for fields. */
function formatOfObjects(first: Sample, second: Sample, isIndented: boolean, line: number): ImportFormat {
  const isBare = (value: unknown): boolean => value !== undefined && value !== null && value !== NESTED;
  const refuse = (problem: string): never => {
    throw new FileError(`line ${line}: ${problem}; if it is what wrangler kv bulk get prints, pass --format kv-get`);
  };
  if (isBackupHeader(Object.fromEntries(first))) return "jsonl";
  if (isBare(first.get("key"))) {
    if (!isIndented || second.has("key") || [...first.values()].some((v) => isBare(v) && typeof v !== "string"))
      return "jsonl";
    if (first.has("value") || first.has("base64"))
      refuse("this looks like one record over several lines, for which pass --format jsonl");
  }
  if (isIndented && second.size === 0) return "kv-get";
  for (const [name, value] of first) {
    if (!isBare(value)) continue;
    // Records repeat their fields, while two batches of keys do not disagree.
    const isField = /^(key|value)$/i.test(name.trim()) || (second.has(name) && second.get(name) !== value);
    if (isField && name === "name" && !first.has("value")) return "jsonl";
    if (isField) refuse(`this looks like a record with the field ${quote(name)}, but it has no "key"`);
  }
  return "kv-get";
}

/** Of the first two documents. */
async function samplesOf(text: Text, signal: AbortSignal | undefined): Promise<Sample[]> {
  const samples = new Map<JsonDocument, Sample>();
  for await (const item of jsonItems(text, "members")) {
    signal?.throwIfAborted();
    const sample = samples.get(item.document) ?? new Map();
    if (item.document.bracket === "[" || (sample.size === 0 && samples.size === 2)) break;
    samples.set(item.document, sample);
    if (sample.size === SAMPLE_MEMBERS) continue;
    const [name, value] = parseMember(item);
    sample.set(name, value instanceof Object ? NESTED : value);
  }
  return [...samples.values()];
}
