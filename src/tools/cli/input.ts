/** Reads the files that a command needs whole. */
import { createReadStream } from "node:fs";
import { Readable } from "node:stream";
import { type Chunks, contentOf, FileError, MiB, readWhole } from "../files/input.ts";
import { textOf } from "../files/text.ts";
import { userPath } from "./user-path.ts";

/** Room for the largest commit, indented and in UTF-16. */
const INPUT_BYTES = 64 * MiB;

/** "-" is standard input. */
export function openInput(file: string): Chunks {
  return file === "-" ? process.stdin : createReadStream(userPath(file));
}

/** Just as they are stored, even if they are gzip. */
export function readBytes(file: string): Promise<Buffer> {
  return naming(file, () => readWhole(openInput(file), INPUT_BYTES));
}

export function readText(file: string): Promise<string> {
  return naming(file, async () => {
    const content = await readWhole(contentOf(openInput(file)), INPUT_BYTES);
    let text = "";
    for await (const piece of textOf(Readable.from([content]))) text += piece;
    return text;
  });
}

export async function readJsonText(file: string): Promise<string> {
  const text = await readText(file);
  if (text.trim() === "") throw new FileError(`${file}: the file is empty`);
  return text;
}

async function naming<T>(file: string, read: () => Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (error) {
    throw error instanceof FileError ? new FileError(`${file}: ${error.message}`) : error;
  }
}
