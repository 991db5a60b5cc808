/** Cuts JSON into pieces that `JSON.parse` can take one at a time, so that a document of any size streams. */
import { messageOf, quote } from "../../api/errors.ts";
import { parseExactJson } from "../../api/json.ts";
import { FileError } from "./input.ts";
import { LONGEST_RECORD, type Text, tooLong, withLf } from "./text.ts";
import { isWranglerMessage } from "./wrangler-output.ts";

export interface JsonItem {
  /** An array's element, an object's `"name": value`, or a whole object. */
  readonly text: string;
  readonly line: number;
  /** The array or object at the top level that it is in, or is. */
  readonly document: JsonDocument;
}

export interface JsonDocument {
  readonly bracket: "[" | "{";
  readonly line: number;
}

/**
 * Gives the items of each document in a row of them, passing over wrangler's messages in between. An array gives its
 * elements, and an object either its members or itself.
 */
export async function* jsonItems(text: Text, objects: "members" | "whole"): AsyncGenerator<JsonItem, void> {
  const splitter = new Splitter(objects);
  for await (const piece of withLf(text)) yield* splitter.split(piece);
  splitter.end();
}

export function parseElement({ text, line }: JsonItem): unknown {
  return parse(text, line);
}

export function parseMember({ text, line }: JsonItem): [name: string, value: unknown] {
  // An item is never blank, so the object has a member if it parses.
  return Object.entries(parse(`{${text}}`, line) as object)[0] as [string, unknown];
}

function parse(text: string, line: number): unknown {
  try {
    return parseExactJson(text, "", "this");
  } catch (error) {
    // A position counts from the start of the item, not of the file.
    const [position = "", offset = 0] = / at position (\d+)( \(line \d+ column \d+\))?/.exec(messageOf(error)) ?? [];
    const number = line + text.slice(0, Number(offset)).split("\n").length - 1;
    throw new FileError(`line ${number}: ${messageOf(error).replace(position, "")}`);
  }
}

/** It follows only strings and depth. What is wrong inside an item is for `JSON.parse` to find. */
class Splitter {
  readonly #objects: "members" | "whole";
  #line = 1;
  #depth = 0;
  #document: JsonDocument | undefined;
  /** An item, or between documents a line of other text, as far as earlier pieces held it. */
  #open: { text: string; line: number } | undefined;
  #isInString = false;
  #isEscaped = false;
  #isAfterComma = false;

  constructor(objects: "members" | "whole") {
    this.#objects = objects;
  }

  *split(piece: string): Generator<JsonItem, void> {
    let start = 0;
    const begin = (index: number): void => {
      this.#open = { text: "", line: this.#line };
      start = index;
    };
    const finish = (index: number): { text: string; line: number } => {
      const { text, line } = this.#open ?? this.#fail("a comma is out of place");
      this.#open = undefined;
      return { text: text + piece.slice(start, index), line };
    };

    for (let index = 0; index < piece.length; index++) {
      const char = piece.charAt(index);
      const document = this.#document;
      if (this.#isInString) {
        if (char === "\n") this.#fail("a string is not closed");
        this.#isInString = this.#isEscaped || char !== '"';
        this.#isEscaped = !this.#isEscaped && char === "\\";
      } else if (char === "\n") {
        if (document === undefined && this.#open) refuseUnlessMessage(finish(index));
        this.#line++;
      } else if (document === undefined) {
        if (this.#open || /\s/.test(char)) continue;
        if (char === "[" || char === "{") {
          this.#document = { bracket: char, line: this.#line };
          [this.#depth, this.#isAfterComma] = [1, false];
        }
        if (this.#document === undefined || this.#isWhole(this.#document)) begin(index);
      } else if (this.#depth === 1 && (char === "]" || char === "}")) {
        if (char !== (document.bracket === "[" ? "]" : "}")) this.#fail(`this ${char} does not match its bracket`);
        this.#document = undefined;
        if (this.#isWhole(document)) yield { ...finish(index + 1), document };
        else if (this.#open || this.#isAfterComma) yield { ...finish(index), document };
      } else if (this.#depth === 1 && char === "," && !this.#isWhole(document)) {
        this.#isAfterComma = true;
        yield { ...finish(index), document };
      } else if (char !== " " && char !== "\t") {
        if (this.#open === undefined) begin(index);
        if (char === '"') this.#isInString = true;
        else if (char === "[" || char === "{") this.#depth++;
        else if (char === "]" || char === "}") this.#depth--;
      }
    }
    if (this.#open === undefined) return;
    this.#open.text += piece.slice(start);
    if (this.#open.text.length > LONGEST_RECORD) throw tooLong(this.#open.line);
  }

  end(): void {
    if (this.#document !== undefined) {
      const { line } = (this.#depth > 1 && this.#open) || this.#document;
      this.#fail("what starts here is never closed, so the file may be cut short", line);
    }
    if (this.#open) refuseUnlessMessage(this.#open);
  }

  #isWhole({ bracket }: JsonDocument): boolean {
    return bracket === "{" && this.#objects === "whole";
  }

  #fail(problem: string, line: number = this.#line): never {
    throw new FileError(`line ${line}: this is not valid JSON: ${problem}`);
  }
}

function refuseUnlessMessage({ text, line }: { text: string; line: number }): void {
  if (isWranglerMessage(text)) return;
  const advice = text.includes("[ERROR]") ? "wrangler failed, so keys may be missing" : "remove it if it is no data";
  throw new FileError(`line ${line}: expected a JSON object or array, not ${quote(text.trim())}; ${advice}`);
}
