/**
 * A backup is JSON Lines in UTF-8: a header, one line for each key in key order, and a trailer with their
 * count and the SHA-256 of every byte before it. A released version of it never changes.
 */
import { createHash } from "node:crypto";
import * as z from "zod";
import { fromUtf8 } from "../model/bytes.ts";
import { messageOf } from "../model/errors.ts";
import { compareKeys } from "../model/keys.ts";
import { parseDatabaseOptions } from "../model/parse.ts";
import { validate } from "../model/schemas.ts";
import type { Timestamp } from "../model/time.ts";
import type { DatabaseOptions, WireEntry } from "../model/wire.ts";
import { FileError, rawLines } from "./lines.ts";
import { checkPut, type Put } from "./loader.ts";

const FORMAT = "tidemark-backup";
const VERSION = 1;

export interface Header {
  readonly database: string;
  readonly at: Timestamp;
  readonly settings: DatabaseOptions;
}

const headerSchema = z.object({ version: z.int(), database: z.string(), at: z.int(), settings: z.unknown() });
const trailerSchema = z.strictObject({ count: z.int(), sha256: z.string() });

export async function* encodeBackup(header: Header, pages: AsyncIterable<WireEntry[]>): AsyncGenerator<string, void> {
  const hash = createHash("sha256");
  const linesOf = (objects: readonly object[]): string => {
    const text = objects.map((object) => `${JSON.stringify(object)}\n`).join("");
    hash.update(text);
    return text;
  };
  let count = 0;
  yield linesOf([{ format: FORMAT, version: VERSION, ...header }]);
  for await (const page of pages) {
    count += page.length;
    yield linesOf(page);
  }
  yield `${JSON.stringify({ count, sha256: hash.digest("hex") })}\n`;
}

export function isBackupHeader(record: unknown): boolean {
  return record instanceof Object && Reflect.get(record, "format") === FORMAT;
}

/** Gives the header, and then each key. It throws at the first fault, and so a file is sound only once it has ended. */
export async function* decodeBackup(path: string): AsyncGenerator<Header | Put, void> {
  const hash = createHash("sha256");
  let [number, lastKey, hasEnded] = [0, "", false];
  const decode = (line: Buffer): Header | Put | undefined => {
    if (number === 1) return parseHeader(line);
    if (hasEnded) throw new Error("there is more after the backup's last line");
    if (line.at(-1) !== 10) throw new Error("the backup is cut short");
    const record = JSON.parse(fromUtf8(line));
    if (record instanceof Object && "sha256" in record) {
      const { count, sha256 } = validate(trailerSchema, record, "the last line");
      if (count !== number - 2) throw new Error(`the backup should have ${count} keys, but has ${number - 2}`);
      if (sha256 !== hash.copy().digest("hex"))
        throw new Error("the checksum is wrong, so the backup has been altered");
      hasEnded = true;
      return undefined;
    }
    const { version: _, ...entry } = record;
    const put = checkPut(entry);
    if (compareKeys(lastKey, put.key) >= 0) throw new Error("the keys are out of order");
    lastKey = put.key;
    return put;
  };

  for await (const line of rawLines(path)) {
    number++;
    let item: Header | Put | undefined;
    try {
      item = decode(line);
    } catch (error) {
      throw new FileError(`line ${number}: ${messageOf(error)}`);
    }
    hash.update(line);
    if (item !== undefined) yield item;
  }
  if (!hasEnded)
    throw new FileError(number === 0 ? "the file is empty" : `the backup is cut short after line ${number}`);
}

function parseHeader(line: Buffer): Header {
  if (!line.toString().startsWith(`{"format":"${FORMAT}"`)) {
    throw new Error("this is not a Tidemark backup, or it has been compressed or saved in another encoding");
  }
  const { version, database, at, settings } = validate(headerSchema, JSON.parse(fromUtf8(line)), "the header");
  if (version !== VERSION) throw new Error(`the backup is of version ${version}, and this release reads ${VERSION}`);
  return { database, at, settings: parseDatabaseOptions(settings) };
}
