import { HistoryError } from "../history.ts";
import { show } from "../values.ts";

/** The text of one map, and the line that it starts on. */
export interface RecordText {
  readonly text: string;
  readonly line: number;
}

const CLOSERS: Readonly<Record<string, string>> = { "{": "}", "[": "]", "(": ")" };
/** Far beyond any real value, and well within what code that recurses over one can take. */
const MAX_DEPTH = 200;

/**
 * Cuts JSON or EDN into its maps, whether they follow one another or sit in a list. Neither `JSON.parse` nor edn-data
 * says on which line a value was, and edn-data takes a file that is cut short for a whole one.
 */
export function* splitRecords(text: string): Iterable<RecordText> {
  const tokens = /[{}[\]()\n]|"(?:[^"\\]+|\\[\s\S])*"?|;.*|\\./g;
  const open: { bracket: string; line: number }[] = [];
  let record: { start: number; line: number; depth: number } | undefined;
  let line = 1;
  let end = 0;

  for (let match = tokens.exec(text); match !== null; match = tokens.exec(text)) {
    const [token] = match;
    if (record === undefined) rejectStray(text.slice(end, match.index), token, open.length, line);
    end = tokens.lastIndex;
    if (token === "{" || token === "[" || token === "(") {
      if (token === "{") record ??= { start: match.index, line, depth: open.length };
      if (open.push({ bracket: token, line }) > MAX_DEPTH) throw new HistoryError("nested too deeply", line);
    } else if (token === "}" || token === "]" || token === ")") {
      const opener = open.pop();
      if (opener === undefined) throw new HistoryError(`this ${token} closes nothing`, line);
      if (CLOSERS[opener.bracket] !== token) {
        const problem = `the ${opener.bracket} here is met by a ${token}${line > opener.line ? ` on line ${line}` : ""}`;
        throw new HistoryError(problem, opener.line);
      }
      if (open.length === record?.depth) {
        yield { text: text.slice(record.start, end), line: record.line };
        record = undefined;
      }
    } else if (token === "\n") line++;
    else if (token.includes("\n")) line += token.split("\n").length - 1;
  }
  const unclosed = open[record?.depth ?? 0];
  if (unclosed !== undefined) throw new HistoryError(`the ${unclosed.bracket} here is never closed`, unclosed.line);
  rejectStray(text.slice(end), "", 0, line);
}

/** Between maps there may be commas, comments, the brackets of one list, and a tag such as `#jepsen.history.Op`. */
function rejectStray(gap: string, token: string, depth: number, line: number): void {
  const rest = (token === "{" ? gap.replace(/#[a-z][\w./-]*\s*$/i, "") : gap).replace(/^[\s,]+/, "");
  const isStrayToken = /^["\\]/.test(token) || (depth > 0 && (token === "[" || token === "("));
  if (rest === "" && !isStrayToken) return;
  throw new HistoryError(`expected an event in braces, not ${show(rest.trim() || token)}`, line);
}
