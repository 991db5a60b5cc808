/** Where every file that the commands read comes in, and is decompressed if it has to be. */
import { createReadStream } from "node:fs";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { messageOf } from "../../api/errors.ts";

/** A file that cannot be used. It is thrown before anything is written. */
export class FileError extends Error {}

export type Chunks = AsyncIterable<Buffer>;

export const MiB = 1024 * 1024;

/** Enough to reach a tar archive's signature. */
const HEAD_BYTES = 512;
const GZIP = /^1f8b/;

/** Each pattern is of a file's first bytes in hexadecimal. */
const UNREADABLE: readonly (readonly [RegExp, string])[] = [
  [GZIP, "this was compressed twice; decompress it first"],
  [/^504b0304/, "this is a zip archive or a workbook; extract the file, or save the sheet as CSV"],
  [/^d0cf11e0/, "this is an Excel workbook; save the sheet as CSV"],
  [/^28b52ffd/, "this is compressed with zstd; decompress it first"],
  [/^fd377a585a00/, "this is compressed with xz; decompress it first"],
  [/^425a683.314159265359/, "this is compressed with bzip2; decompress it first"],
  [/^.{514}7573746172(00|202000)/, "this is a tar archive; extract the file first"],
  [/^(fffe0000|0000feff)/, "this is UTF-32; save the file as UTF-8"],
];

/** A file's bytes, out of their gzip if they are in one. The first chunk is long enough to show the encoding. */
export async function* contentOf(source: string | Chunks): AsyncGenerator<Buffer, void> {
  const stored = withLongHead(typeof source === "string" ? createReadStream(source) : source);
  try {
    const { value: head } = await stored.next();
    if (head === undefined) return;
    const chunks = startingWith(head, stored);
    let isFirst = true;
    for await (const chunk of GZIP.test(signatureOf(head)) ? withLongHead(gunzipped(chunks)) : chunks) {
      const problem = isFirst ? UNREADABLE.find(([pattern]) => pattern.test(signatureOf(chunk)))?.[1] : undefined;
      if (problem !== undefined) throw new FileError(problem);
      isFirst = false;
      yield chunk;
    }
  } finally {
    await stored.return();
  }
}

/** For input that cannot be streamed. It stops at the limit, however far a gzip would expand. */
export async function readWhole(chunks: Chunks, maxBytes: number): Promise<Buffer> {
  const kept: Buffer[] = [];
  let length = 0;
  for await (const chunk of chunks) {
    length += chunk.length;
    if (length > maxBytes) throw new FileError(`the content is over the limit of ${Math.round(maxBytes / MiB)} MiB`);
    kept.push(chunk);
  }
  return Buffer.concat(kept);
}

function signatureOf(head: Buffer): string {
  return head.toString("hex", 0, HEAD_BYTES);
}

/** A pipe may deliver a byte at a time. */
async function* withLongHead(chunks: Chunks): AsyncGenerator<Buffer, void> {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const joined: Buffer = head === undefined ? chunk : Buffer.concat([head, chunk]);
    head = head !== undefined && joined.length < HEAD_BYTES ? joined : undefined;
    if (head === undefined) yield joined;
  }
  if (head?.length) yield head;
}

async function* startingWith(head: Buffer, rest: Chunks): AsyncGenerator<Buffer, void> {
  yield head;
  yield* rest;
}

async function* gunzipped(chunks: Chunks): AsyncGenerator<Buffer, void> {
  const gunzip = createGunzip({ chunkSize: 64 * 1024 });
  let length = 0;
  async function* counted(): AsyncGenerator<Buffer, void> {
    for await (const chunk of chunks) {
      length += chunk.length;
      yield chunk;
    }
  }
  try {
    // A failure at either end is thrown by the reading.
    yield* pipeline(counted(), gunzip, () => {});
  } catch (error) {
    const { code = "" } = error as NodeJS.ErrnoException;
    if (code === "Z_BUF_ERROR") throw new FileError("the gzip is cut short");
    throw code.startsWith("Z_") ? new FileError(`the gzip is damaged: ${messageOf(error)}`) : error;
  }
  // zlib takes a zero byte after a member for padding, and drops whatever follows it.
  if (gunzip.bytesWritten < length) throw new FileError("the gzip is damaged: there is more after its end");
}
