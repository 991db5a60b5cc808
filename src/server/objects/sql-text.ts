/** As much of SQLite's grammar as it takes to divide a text into statements, and to read the outline of a trigger. */

/** Space and comments, then quoted names, strings, words, and any other character. */
const TOKEN =
  /([ \t\n\f\r\ufeff]+|--[^\n]*|\/\*.*?(?:\*\/|$))|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]|'(?:[^']|'')*'|[\w$\u0080-\uffff]+|./gs;

export interface Token {
  /** In lower case, and without its quotes. SQLite takes a string for a name where only a name can stand. */
  readonly name: string;
  /** The same if it had no quotes, and so may be a keyword or punctuation. Else empty. */
  readonly word: string;
  readonly end: number;
}

export function tokenize(text: string): Token[] {
  const tokens: Token[] = [];
  for (const { 0: raw, 1: space, index } of text.matchAll(TOKEN)) {
    if (space !== undefined) continue;
    const [quote = "", end] = [/^["`['](?=.)/s.exec(raw)?.[0], index + raw.length];
    const name = fold(quote === "" ? raw : raw.slice(1, -1).replaceAll(quote === "[" ? "]" : quote + quote, quote));
    tokens.push({ name, word: quote === "" ? name : "", end });
  }
  return tokens;
}

/** SQLite compares names without the case of their ASCII letters. */
export function fold(name: string): string {
  return name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

export interface Statement {
  readonly text: string;
  readonly tokens: readonly Token[];
}

/** The statements of a text. The body of a trigger has semicolons of its own, and stays whole. */
export function splitStatements(text: string): Statement[] {
  const statements: Statement[] = [];
  let [start, tokens]: [number, Token[]] = [0, []];
  for (const token of tokenize(text)) {
    const isTrigger = tokens[0]?.word === "create" && tokens[1]?.word === "trigger";
    const hasEnded = tokens.at(-1)?.word === "end" && tokens.at(-2)?.word === ";";
    if (token.word !== ";" || (isTrigger && !hasEnded)) {
      tokens.push(token);
      continue;
    }
    if (tokens.length > 0) statements.push({ text: text.slice(start, token.end - 1), tokens });
    [start, tokens] = [token.end, []];
  }
  return tokens.length > 0 ? [...statements, { text: text.slice(start), tokens }] : statements;
}

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}
