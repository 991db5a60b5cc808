/** Turns a file's bytes into text and lines, however it was saved. */
import { TextDecoder } from "node:util";
import { encodingOf } from "../../api/bytes.ts";
import { quote } from "../../api/errors.ts";
import { type Chunks, contentOf, FileError, MiB } from "./input.ts";

/** Text in pieces, which may end anywhere. */
export type Text = AsyncIterable<string> | Iterable<string>;

export interface Line {
  readonly number: number;
  readonly text: string;
  readonly hasEnding: boolean;
}

export interface Decoding {
  /** Of a file with no byte-order mark. The default is UTF-8, or UTF-16 where that shows. */
  readonly encoding?: string | undefined;
  /** What to do about a file that is not in its encoding. */
  readonly advice?: string;
}

/** Of a line or a record, in characters. A value of 1 MiB in which every one has to be escaped still fits. */
export const LONGEST_RECORD = 8 * MiB;

export const LINE_ENDING = /\r\n?|\n/g;

export function tooLong(line: number): FileError {
  return new FileError(`line ${line}: what starts here is longer than ${LONGEST_RECORD / MiB} MiB, or never ends`);
}

/** A file's text, without its byte-order mark. Nothing is replaced: a byte that is not text is an error. */
export async function* textOf(
  source: string | Chunks,
  { encoding: given, advice = "save the file as UTF-8" }: Decoding = {},
): AsyncGenerator<string, void> {
  let decoders: { strict: TextDecoder; lenient: TextDecoder } | undefined;
  let [line, blanks, endsInCr] = [1, 0, false];
  const linesIn = (text: string): number =>
    (text.match(LINE_ENDING)?.length ?? 0) - (endsInCr && text.startsWith("\n") ? 1 : 0);
  const decode = (chunk?: Buffer): string => {
    const encoding = decoders?.strict.encoding ?? chooseEncoding(chunk ?? Buffer.alloc(0), given);
    decoders ??= { strict: new TextDecoder(encoding, { fatal: true }), lenient: new TextDecoder(encoding) };
    const options = { stream: chunk !== undefined };
    const text = decoders.lenient.decode(chunk, options);
    try {
      decoders.strict.decode(chunk, options);
    } catch {
      const index = Math.max(0, text.indexOf("\ufffd"));
      const before = /.*$/.exec(text.slice(Math.max(0, index - 20), index))?.[0];
      const excerpt = quote(`${before}${/^.{0,20}/.exec(text.slice(index))?.[0]}`);
      const number = line + linesIn(text.slice(0, index));
      throw new FileError(`line ${number}: ${excerpt} is not valid ${encoding.toUpperCase()}; ${advice}`);
    }
    line += linesIn(text);
    endsInCr = text.endsWith("\r");
    // A small gzip can hold gigabytes of blank lines, which no other limit would meet.
    blanks = /\S/.test(text) ? 0 : blanks + text.length;
    if (blanks > LONGEST_RECORD)
      throw new FileError(`there is over ${LONGEST_RECORD / MiB} MiB of blank space in a row`);
    return text;
  };
  for await (const chunk of contentOf(source)) yield decode(chunk);
  yield decode();
}

/** What the file says of itself outranks what the user says of it. */
function chooseEncoding(head: Buffer, given: string | undefined): string {
  const isMarked = /^(efbbbf|fffe|feff)/.test(head.toString("hex", 0, 3));
  return given === undefined || isMarked ? encodingOf(head) : given;
}

/** The same text with LF for every CRLF and CR. */
export async function* withLf(text: Text): AsyncGenerator<string, void> {
  let endsInCr = false;
  for await (const piece of text) {
    if (piece === "") continue;
    yield (endsInCr && piece.startsWith("\n") ? piece.slice(1) : piece).replace(/\r\n?/g, "\n");
    endsInCr = piece.endsWith("\r");
  }
}

/** Lines may end in LF, CRLF or CR. Blank ones are counted, and left out. */
export async function* linesOf(pieces: Text): AsyncGenerator<Line, void> {
  let [number, unfinished] = [0, ""];
  for await (const piece of withLf(pieces)) {
    const lines = piece.split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? "";
    for (const text of lines) {
      number++;
      if (text.trim() !== "") yield { number, text, hasEnding: true };
    }
    if (unfinished.length > LONGEST_RECORD) throw tooLong(number + 1);
  }
  if (unfinished.trim() !== "") yield { number: number + 1, text: unfinished, hasEnding: false };
}
