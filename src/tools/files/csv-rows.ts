import { CsvError, type Options, parse } from "csv-parse";
import { parse as parseAtOnce } from "csv-parse/sync";
import { FileError } from "./input.ts";
import { LINE_ENDING, LONGEST_RECORD, type Text, tooLong } from "./text.ts";

export interface Dialect {
  readonly delimiter: string;
  /** Whether a space follows each delimiter, and is no part of the cell. */
  readonly isSpaced: boolean;
}

export interface Row {
  readonly cells: readonly string[];
  /** Where it starts. A quoted cell may go on over several lines. */
  readonly line: number;
}

/** The rows of CSV or TSV, without those in which every cell is blank. */
export async function* rowsOf(text: Text, { delimiter, isSpaced }: Dialect): AsyncGenerator<Row, void> {
  const strict: Options = {
    delimiter,
    ltrim: isSpaced,
    record_delimiter: ["\r\n", "\n", "\r"],
    skip_empty_lines: true,
  };
  const rows: Row[] = [];
  let [linesInRows, unfinished] = [0, 0];
  // The parser's own count takes a CRLF inside quotes for two lines.
  const nextLine = (): number => 1 + linesInRows + parser.info.empty_lines;
  const onRecord = (found: unknown): null => {
    const { record: cells, raw } = found as { record: string[]; raw: string };
    // A quote inside a bare cell is harmless. One that opens a cell and is not closed would swallow the next rows.
    if (cells.some((cell) => cell.startsWith('"'))) parseAtOnce(raw, strict);
    if (cells.some((cell) => cell.trim() !== "")) rows.push({ cells, line: nextLine() });
    linesInRows += 1 + (cells.join().match(LINE_ENDING)?.length ?? 0);
    unfinished = 0;
    return null;
  };
  const parser = parse({ ...strict, raw: true, relax_quotes: true, relax_column_count: true, on_record: onRecord });
  // Each error also reaches the callback of the write that met it.
  parser.on("error", () => {});
  async function* feed(piece?: string): AsyncGenerator<Row, void> {
    const error = await new Promise((done) => (piece === undefined ? parser.end(done) : parser.write(piece, done)));
    yield* rows.splice(0);
    if (error instanceof CsvError) {
      const advice = 'or the file is cut short; inside quotes, write a quote as ""';
      throw new FileError(`line ${nextLine()}: a quoted cell does not end at its closing quote, ${advice}`);
    }
    if (error) throw error;
  }

  for await (const piece of text) {
    unfinished += piece.length;
    yield* feed(piece);
    // The parser's own limit does not count delimiters.
    if (unfinished > LONGEST_RECORD) throw tooLong(nextLine());
  }
  yield* feed();
}
