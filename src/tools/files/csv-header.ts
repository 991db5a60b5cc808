/** Finds the row that names a table's columns, and with it the delimiter. */
import { type Dialect, type Row, rowsOf } from "./csv-rows.ts";
import { FileError } from "./input.ts";

export interface CsvHeader extends Row, Dialect {}

/** Excel's way to name the delimiter. */
export const SEP_LINE = /^\s*"?sep=([^\r\n"])/i;

const DELIMITERS = [",", ";", "\t", "|"];
/** A title and a few notes may stand above the header. */
const ROWS_ABOVE = 10;

/** One spelling for `expiration_ttl`, `Expiration TTL` and `expirationTtl`. */
export function columnName(cell: string): string {
  return cell.toLowerCase().replace(/[\s"_-]/g, "");
}

/** `head` is the start of the file. */
export async function findHeader(head: string): Promise<CsvHeader | undefined> {
  for (const delimiter of new Set([SEP_LINE.exec(head)?.[1] ?? ",", ...DELIMITERS])) {
    const row = await headerWith(head, delimiter);
    if (row === undefined) continue;
    const isSpaced = delimiter !== "\t" && row.cells.slice(1).every((cell) => cell.startsWith(" "));
    return { ...row, delimiter, isSpaced };
  }
  return undefined;
}

async function headerWith(head: string, delimiter: string): Promise<Row | undefined> {
  let above = 0;
  try {
    for await (const row of rowsOf([head], { delimiter, isSpaced: false })) {
      const names = row.cells.map(columnName);
      if (names.includes("key") && names.includes("value")) return row;
      if (++above > ROWS_ABOVE) break;
    }
  } catch (error) {
    // With the wrong delimiter, quotes are in the wrong places.
    if (!(error instanceof FileError)) throw error;
  }
  return undefined;
}
