import { encodingOf } from "../../../api/bytes.ts";
import { HistoryError } from "../history.ts";

/** Text with no byte-order mark, whose lines end in `\n`. */
export function decode(input: string | Uint8Array): string {
  const text = typeof input === "string" ? input : decodeBytes(input);
  return text.replace(/^\ufeff/, "").replace(/\r\n?/g, "\n");
}

function decodeBytes(bytes: Uint8Array): string {
  if (bytes[0] === 0x1f && bytes[1] === 0x8b) throw new HistoryError("this is gzip; decompress it first", 1);
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    // Replacing the bad bytes could make two different values equal, and so change the verdict.
    const text = new TextDecoder(encoding).decode(bytes);
    const line = text.slice(0, text.indexOf("\ufffd")).split(/\r\n?|\n/).length;
    throw new HistoryError(`this is not valid ${encoding.toUpperCase()}; save the file as UTF-8`, line);
  }
}
