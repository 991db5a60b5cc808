/** Reads the files that `tidemark import` takes, as puts. */
import { quote } from "../../api/errors.ts";
import { type CsvHeader, findHeader } from "./csv-header.ts";
import { type CellType, putsInCsv } from "./import-csv.ts";
import { at, fieldsOf, fromLine, fromPair, type Warn } from "./import-records.ts";
import { FileError } from "./input.ts";
import { jsonItems, parseElement, parseMember } from "./json-items.ts";
import type { Put } from "./loader.ts";
import { LINE_ENDING, type Text, textOf } from "./text.ts";
import { isWranglerMessage } from "./wrangler-output.ts";

/** What `wrangler kv bulk put` takes, what `wrangler kv bulk get` prints, JSON Lines, and tables. */
export const IMPORT_FORMATS = ["kv", "kv-get", "jsonl", "csv", "tsv"] as const;

export type ImportFormat = (typeof IMPORT_FORMATS)[number];

/** How to read a file, where the file itself cannot say. */
export interface Reading {
  readonly format: ImportFormat;
  readonly encoding?: string | undefined;
  readonly values?: CellType | undefined;
}

/** The start of a file, and the first line in it that may be data. */
export interface Head {
  readonly text: string;
  readonly line: number;
  readonly first: string;
}

const HEAD_LENGTH = 32 * 1024;

export async function* putsIn(
  path: string,
  { format, encoding, values }: Reading,
  warn: Warn,
): AsyncGenerator<Put, void> {
  const head = await headOf(path, encoding);
  const text = importedText(path, encoding);
  if (format === "csv" || format === "tsv") return yield* putsInCsv(text, await headerOf(head), values, warn);
  if (values !== undefined) throw new FileError("--values is for CSV and TSV, and this is JSON");

  let count = 0;
  for await (const item of jsonItems(text, format === "jsonl" ? "whole" : "members")) {
    const { bracket, line } = item.document;
    if (format !== "jsonl" && bracket !== (format === "kv" ? "[" : "{"))
      throw new FileError(`line ${line}: expected a JSON ${format === "kv" ? "array" : "object"}`);
    count++;
    const record = format === "kv-get" ? pairOf(...parseMember(item)) : parseElement(item);
    const { key, value } = fieldsOf(record);
    // `bulk get` gives null for a key that is absent.
    if (format === "kv-get" && value === null) continue;
    const isLine = format === "jsonl" && bracket === "{";
    const which = isLine ? "" : `, record ${count}${typeof key === "string" ? ` (key ${quote(key)})` : ""}`;
    yield at(`line ${item.line}${which}`, () => (format === "jsonl" ? fromLine(record) : fromPair(record, warn)));
  }
}

function pairOf(key: string, entry: unknown): object {
  return { ...(entry instanceof Object ? entry : { value: entry }), key };
}

export function importedText(path: string, encoding: string | undefined): Text {
  const advice = "save the file as UTF-8, or name its encoding, as in --encoding windows-1252";
  return textOf(path, { encoding, advice });
}

/** It refuses a file that has nothing to import, which is most often left by an export that failed. */
export async function headOf(path: string, encoding: string | undefined): Promise<Head> {
  let text = "";
  for await (const piece of importedText(path, encoding)) {
    text += piece;
    if (/\S/.test(piece) && text.trimStart().length > HEAD_LENGTH) break;
  }
  const lines = text.split(LINE_ENDING);
  const index = lines.findIndex((line) => !isWranglerMessage(line));
  if (index >= 0) return { text, line: index + 1, first: lines[index]?.trim() ?? "" };
  throw new FileError(text.trim() === "" ? "the file is empty" : "the file has wrangler's messages, but no data");
}

export async function headerOf({ text, line, first }: Head): Promise<CsvHeader> {
  const header = await findHeader(text);
  if (header !== undefined) return header;
  throw new FileError(`line ${line}: expected JSON, or a header with the columns key and value, not ${quote(first)}`);
}
