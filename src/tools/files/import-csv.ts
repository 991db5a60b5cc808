/** Turns the rows of a table into puts. */
import { quote } from "../../api/errors.ts";
import { parseExactJson } from "../../api/json.ts";
import { type CsvHeader, columnName, SEP_LINE } from "./csv-header.ts";
import { rowsOf } from "./csv-rows.ts";
import { at, fromLine, type Warn } from "./import-records.ts";
import { FileError } from "./input.ts";
import type { Put } from "./loader.ts";
import type { Text } from "./text.ts";

/** What a value's cell holds. With `auto` it is JSON if it reads as JSON, and otherwise text. */
export const CELL_TYPES = ["text", "json", "auto"] as const;

export type CellType = (typeof CELL_TYPES)[number];

/** The columns beside the key and the value. An empty cell leaves its field out. */
const OPTIONAL: Readonly<Record<string, (cell: string, field: string) => unknown>> = {
  metadata: (cell) =>
    parseExactJson(cell, "; if the column is something else, rename it", `the metadata ${quote(cell)}`),
  base64: parseFlag,
  expiration: parseWhole,
  expiration_ttl: parseWhole,
  expiresAt: parseWhole,
  ttlMs: parseWhole,
};
const FIELDS = ["key", "value", ...Object.keys(OPTIONAL)];
const EXPIRIES = ["expiration", "expiration_ttl", "expiresAt", "ttlMs"];

export async function* putsInCsv(
  text: Text,
  header: CsvHeader,
  type: CellType | undefined,
  warn: Warn,
): AsyncGenerator<Put, void> {
  const fields = fieldsIn(header, warn);
  const warned = new Set<string>();
  for await (const { cells, line } of rowsOf(text, header)) {
    const warnOnce = (kind: string, message: string): void => {
      if (!warned.has(kind)) warn(`line ${line}: ${message}`);
      warned.add(kind);
    };
    if (line <= header.line) {
      const above = cells.join(header.delimiter);
      if (line < header.line && !SEP_LINE.test(above))
        warn(`line ${line}: ${quote(above)} is above the header, and is ignored`);
    } else if (header.cells.every((name, index) => unquoted(name) === unquoted(cells[index] ?? ""))) {
      warnOnce("header", "the header comes again, and is ignored");
    } else {
      yield at(`line ${line}`, () => fromLine(recordOf(cells, fields, type, warnOnce)));
    }
  }
}

/** Where files were joined, a byte-order mark hides the opening quote of the first cell from the parser. */
function unquoted(cell: string): string {
  return cell.trim().replaceAll('"', "");
}

/** The field that each column holds, up to the last that has a name. */
function fieldsIn({ cells, line }: CsvHeader, warn: Warn): (string | undefined)[] {
  const names = cells.slice(0, cells.findLastIndex((cell) => cell.trim() !== "") + 1);
  const fields = names.map((name) => FIELDS.find((field) => columnName(field) === columnName(name)));
  for (const [index, name] of names.entries()) {
    if (fields[index] === undefined) warn(`the column ${name.trim() ? quote(name) : index + 1} is ignored`);
    else if (fields.indexOf(fields[index]) < index)
      throw new FileError(`line ${line}: two columns are named ${quote(name)}; rename one`);
  }
  return fields;
}

function recordOf(
  cells: readonly string[],
  fields: readonly (string | undefined)[],
  type: CellType | undefined,
  warnOnce: (kind: string, message: string) => void,
): object {
  const extra = cells.slice(fields.length).find((cell) => cell.trim() !== "");
  if (extra !== undefined)
    throw new Error(`${quote(extra)} is in no named column; put a cell that holds the delimiter in quotes`);
  const [key, value] = [cells[fields.indexOf("key")], cells[fields.indexOf("value")]];
  if (key === undefined || value === undefined)
    throw new Error(`the row ${quote(cells.join())} ends before its ${key === undefined ? "key" : "value"}`);
  if (cells.length < fields.length) warnOnce("short", "this row is short, and its missing cells count as empty");
  if (key !== key.trim()) warnOnce("space", `the key ${quote(key)} keeps the space around it`);

  const record: Record<string, unknown> = { key };
  for (const [index, field = ""] of fields.entries()) {
    const [cell, parse] = [cells[index]?.trim(), OPTIONAL[field]];
    if (cell && parse) record[field] = parse(cell, field);
  }
  const expiries = EXPIRIES.filter((field) => field in record);
  if (expiries.length > 1) throw new Error(`expected one expiry, not ${expiries.join(" and ")}`);
  if (record.base64) return { ...record, value };
  if (type === "json" || (type === "auto" && isJson(value)))
    return { ...record, value: parseExactJson(value, "; for text, pass --values text or auto", quote(value)) };
  if (type === undefined && isJson(value)) {
    const advice = "pass --values json or auto to store JSON, or --values text to confirm";
    warnOnce("json", `${quote(value)} reads as JSON, but every value is stored as text; ${advice}`);
  }
  return { ...record, value, format: "text" };
}

function isJson(cell: string): boolean {
  // Most text is told by its first character, which saves an exception.
  if (!/^\s*([{["\d-]|true|false|null)/.test(cell)) return false;
  try {
    JSON.parse(cell);
    return true;
  } catch {
    return false;
  }
}

function parseFlag(cell: string, field: string): boolean {
  if (/^(true|false|1|0)$/i.test(cell)) return /^[t1]/i.test(cell);
  throw new Error(`${field}: expected true or false, not ${quote(cell)}`);
}

/** `1.8E+09` has lost digits, and `3.600` is a thousand times more in some countries than in others. */
function parseWhole(cell: string, field: string): number {
  if (/^\d+([.,]00?)?$/.test(cell)) return Number.parseInt(cell, 10);
  // Two separators or more can only be grouping.
  if (/^\d{1,3}([,.\s'])\d{3}(\1\d{3})+$/.test(cell)) return Number(cell.replace(/\D/g, ""));
  throw new Error(`${field}: expected a whole number in plain digits, not ${quote(cell)}`);
}
