/** Reads the files that `tidemark import` takes, as records with their positions. */
import * as z from "zod";
import { messageOf, quote } from "../model/errors.ts";
import { parseExactJson } from "../model/json.ts";
import { validate } from "../model/schemas.ts";
import { isBackupHeader } from "./backup-format.ts";
import { FileError, textLines, textOf } from "./lines.ts";
import { checkPut, type Put } from "./loader.ts";

/** What `wrangler kv bulk put` takes, what `wrangler kv bulk get` prints, and JSON Lines. */
export const IMPORT_FORMATS = ["kv", "kv-get", "jsonl"] as const;

export type ImportFormat = (typeof IMPORT_FORMATS)[number];

/** The first two are one JSON document, which has to fit in a string. */
const DOCUMENT_LENGTH = 500_000_000;
/** In the year 2255. A greater one is most likely in milliseconds. */
const LATEST_SECOND = 9e9;
/** In the year 2001. A smaller one is most likely in milliseconds or seconds. */
const EARLIEST_MICROSECOND = 1e15;

const kvFields = {
  expiration: z.number().positive().max(LATEST_SECOND, "expected seconds since the epoch").nullish(),
  expiration_ttl: z.number().positive().nullish(),
  metadata: z.unknown().optional(),
};
const kvSchema = z.object({ key: z.string(), value: z.string(), base64: z.boolean().nullish(), ...kvFields });
const lineSchema = z.looseObject({
  expiresAt: z.number().min(EARLIEST_MICROSECOND, "expected microseconds since the epoch").optional(),
  base64: z.union([z.boolean(), z.string()]).optional(),
  ...kvFields,
});

export async function* putsIn(
  path: string,
  format: ImportFormat,
  warn: (message: string) => void,
): AsyncGenerator<Put, void> {
  if (format === "jsonl") {
    for await (const { number, text } of textLines(path))
      yield at(`line ${number}`, () => fromLine(parseExactJson(text, "", "this")));
    return;
  }
  const document = await documentIn(path);
  if (Array.isArray(document) !== (format === "kv") || !(document instanceof Object)) {
    throw new FileError(`expected a JSON ${format === "kv" ? "array" : "object"}`);
  }
  for (const [index, [name, record]] of Object.entries(document).entries()) {
    // `bulk get` gives null for a key that is absent.
    if (format === "kv-get" && (record === null || record?.value === null)) continue;
    const pair = format === "kv" ? record : { ...(record instanceof Object ? record : { value: record }), key: name };
    const position = `record ${index + 1}${typeof pair?.key === "string" ? ` (key ${quote(pair.key)})` : ""}`;
    yield at(position, () => fromPair(pair, warn));
  }
}

export async function detectFormat(path: string): Promise<ImportFormat> {
  for await (const piece of textOf(path)) {
    if (piece.trimStart().startsWith("[")) return "kv";
    if (piece.trim() !== "") break;
  }
  for await (const { text } of textLines(path)) {
    if (text.trim() !== "{") return "jsonl";
    const document = await documentIn(path);
    if (!(document instanceof Object && "key" in document && "value" in document)) return "kv-get";
    throw new FileError("this looks like one record over several lines; put it on one, or pass --format kv-get");
  }
  return "jsonl";
}

async function documentIn(path: string): Promise<unknown> {
  let text = "";
  for await (const piece of textOf(path)) {
    text += piece;
    if (text.length > DOCUMENT_LENGTH) throw new FileError("too large to read as one document; use JSON Lines");
  }
  try {
    return parseExactJson(text, "", "the file");
  } catch (error) {
    const offset = /position (\d+)/.exec(messageOf(error))?.[1];
    const line = offset && text.slice(0, Number(offset)).split("\n").length;
    throw new FileError(`${line ? `line ${line}: ` : ""}${messageOf(error)}`);
  }
}

function at(position: string, parse: () => Put): Put {
  try {
    return parse();
  } catch (error) {
    throw new FileError(`${position}: ${messageOf(error)}`);
  }
}

/** As with wrangler, an unknown field earns only a warning. */
function fromPair(record: unknown, warn: (message: string) => void): Put {
  const known = validate(kvSchema, record, "the record");
  for (const name of Object.keys(record ?? {}))
    if (!Object.hasOwn(kvSchema.shape, name)) warn(`the field ${quote(name)} is ignored`);
  return fromLine(known.base64 ? known : { ...known, base64: false, format: "text" });
}

/** A line is an entry as `tidemark list --json` prints it, a put without its `op`, or a record of wrangler's. */
function fromLine(record: unknown): Put {
  if (record instanceof Object && !("key" in record) && !isBackupHeader(record)) {
    throw new Error('it has no "key"; for what wrangler kv bulk get prints, pass --format kv-get');
  }
  if (isBackupHeader(record)) throw new Error("this is a backup; use tidemark restore");
  const {
    base64,
    value,
    expiration,
    expiration_ttl: ttl,
    metadata,
    version: _,
    ...rest
  } = validate(lineSchema, record, "the record");
  const data = base64 === true ? { base64: value } : { value, base64: base64 === false ? undefined : base64 };
  const expiry = ttl ? { ttlMs: Math.ceil(ttl * 1000) } : expiration ? { expiresAt: Math.round(expiration * 1e6) } : {};
  return checkPut({ ...rest, ...data, ...expiry, metadata: metadata ?? undefined });
}
