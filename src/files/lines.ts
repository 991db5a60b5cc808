import { createReadStream } from "node:fs";
import { TextDecoder } from "node:util";
import { encodingOf } from "../model/bytes.ts";

/** A file that cannot be used. It is thrown before anything is written. */
export class FileError extends Error {}

/** A value of 1 MiB in which every character has to be escaped still fits. */
const LINE_BYTES = 8 * 1024 * 1024;

/** A file's lines as they are on disk, each with its newline if it has one. */
export async function* rawLines(path: string): AsyncGenerator<Buffer, void> {
  let pieces: Buffer[] = [];
  let length = 0;
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    for (let start = 0; start < chunk.length; ) {
      const newline = chunk.indexOf(10, start);
      const piece = chunk.subarray(start, newline < 0 ? chunk.length : newline + 1);
      pieces.push(piece);
      length += piece.length;
      start += piece.length;
      if (length > LINE_BYTES) throw new FileError(`a line is longer than ${LINE_BYTES} bytes`);
      if (newline < 0) break;
      yield pieces.length === 1 ? piece : Buffer.concat(pieces);
      [pieces, length] = [[], 0];
    }
  }
  if (length > 0) yield Buffer.concat(pieces);
}

/** A file's text in pieces, from UTF-8 or UTF-16, without its byte-order mark. */
export async function* textOf(path: string): AsyncGenerator<string, void> {
  let decoders: { strict: TextDecoder; lenient: TextDecoder } | undefined;
  let line = 1;
  const decode = (chunk?: Buffer): string => {
    const encoding = decoders?.strict.encoding ?? encodingOf(chunk ?? new Uint8Array());
    decoders ??= { strict: new TextDecoder(encoding, { fatal: true }), lenient: new TextDecoder(encoding) };
    const options = { stream: chunk !== undefined };
    const text = decoders.lenient.decode(chunk, options);
    try {
      decoders.strict.decode(chunk, options);
    } catch {
      line += text.slice(0, text.indexOf("\ufffd")).split("\n").length - 1;
      throw new FileError(`line ${line}: this is not valid ${encoding.toUpperCase()}; save the file as UTF-8`);
    }
    line += text.split("\n").length - 1;
    return text;
  };
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) yield decode(chunk);
  yield decode();
}

/** Lines may end in LF, CRLF or CR. Blank ones are counted, and left out. */
export async function* textLines(path: string): AsyncGenerator<{ number: number; text: string }, void> {
  let [number, unfinished] = [0, ""];
  for await (const piece of textOf(path)) {
    // A CR at the very end may be half of a CRLF.
    const lines = (unfinished + piece).split(/\r\n|\n|\r(?!$)/);
    unfinished = lines.pop() ?? "";
    for (const text of lines) {
      number++;
      if (text.trim() !== "") yield { number, text };
    }
    if (unfinished.length > LINE_BYTES) throw new FileError(`line ${number + 1}: longer than ${LINE_BYTES} bytes`);
  }
  if (unfinished.trim() !== "") yield { number: number + 1, text: unfinished };
}
