/** The owner's triggers, and which of them can be left to fire again when a statement's rows are replayed. */
import { quote } from "../../api/errors.ts";
import { fold, type Token, tokenize } from "./sql-text.ts";

export const UNREPEATABLE_FUNCTIONS = ["random", "randomblob", "last_insert_rowid", "changes", "total_changes"];

/** The functions that may give another value the next time. A date function counts even with arguments, as one may be 'now'. */
export const VOLATILE_FUNCTIONS: ReadonlySet<string> = new Set([
  ...UNREPEATABLE_FUNCTIONS,
  ...["date", "time", "datetime", "julianday", "unixepoch", "strftime", "timediff"],
  ...["current_date", "current_time", "current_timestamp"],
]);

interface Step {
  readonly target: string;
  /** For an UPDATE, the names in its SET clause. */
  readonly assigned: readonly string[] | undefined;
  /** It is an INSERT that leaves the rowid to SQLite. */
  readonly appends: boolean;
}

export interface Trigger {
  readonly name: string;
  readonly table: string;
  readonly sql: string;
  readonly isAfter: boolean;
  readonly operation: string;
  /** The columns of its UPDATE OF. */
  readonly watched: readonly string[];
  /** Those, and the columns that it reads from OLD and NEW. */
  readonly columns: readonly string[];
  /** Its WHEN clause and its body. */
  readonly tokens: readonly Token[];
  /** Its statements that write. */
  readonly steps: readonly Step[];
}

export function parseTrigger(name: string, table: string, sql: string): Trigger {
  const all = tokenize(sql);
  const on = all.findIndex(({ word }) => word === "on");
  const operation = all.findIndex(({ word }) => word === "insert" || word === "update" || word === "delete");
  const tokens = all.slice(on + 2);
  const watched = all.slice(operation + 2, on).flatMap(({ name, word }) => (word === "," ? [] : [name]));
  const isRowValue = (index: number): boolean =>
    tokens[index - 1]?.word === "." && /^(old|new)$/.test(tokens[index - 2]?.name ?? "");
  const read = tokens.filter((_, index) => isRowValue(index)).map((token) => token.name);
  const steps = tokens.flatMap((_, index) => {
    const isFirst = /^(;|begin)$/.test(tokens[index - 1]?.word ?? "");
    return (isFirst && stepOf(tokens.slice(index))) || [];
  });
  const isAfter = operation > 3 && all[operation - 1]?.word === "after";
  return {
    name,
    table: fold(table),
    sql,
    isAfter,
    operation: all[operation]?.word ?? "",
    watched,
    columns: [...watched, ...read],
    tokens,
    steps,
  };
}

function stepOf([verb, ...rest]: readonly Token[]): Step | undefined {
  const indexOf = (...words: string[]): number => rest.findIndex(({ word }) => words.includes(word));
  if (verb?.word === "update") {
    const assigned = rest.slice(indexOf("set") + 1, indexOf(";")).map(({ name }) => name);
    const end = rest.findIndex(({ word }) => word === "where") - indexOf("set") - 1;
    const isSimple = end > 0 && !assigned.slice(0, end).includes("select");
    return {
      target: rest[indexOf("set") - 1]?.name ?? "",
      assigned: isSimple ? assigned.slice(0, end) : assigned,
      appends: false,
    };
  }
  if (verb?.word !== "insert" && verb?.word !== "replace" && verb?.word !== "delete") return undefined;
  const at = indexOf("into", "from") + 1;
  const listed = rest[at + 1]?.word === "(" ? rest.slice(at + 2, indexOf(")")) : [];
  const appends = verb.word !== "delete" && listed.every(({ name }) => name !== "rowid");
  return { target: rest[at]?.name ?? "", assigned: undefined, appends };
}

export interface Relations {
  isVirtual(name: string): boolean;
  isView(name: string): boolean;
}

/**
 * No trigger can record what is written to a virtual table, such as FTS5's. So the triggers that write to one are kept
 * while rows are replayed, and the others dropped. This says why that would not give the same result, if it might not.
 *
 * `fired` has the triggers that the statement can fire, oldest first, and `rows` is how many changes it made.
 */
export function whyNotRefired(
  fired: readonly Trigger[],
  rows: number,
  cascades: boolean,
  relations: Relations,
): string | undefined {
  const kept = fired.filter((trigger) => writesVirtual(trigger, relations));
  for (const trigger of kept) {
    const fault = faultOf(trigger, rows, relations);
    if (fault !== undefined) return `the trigger ${quote(trigger.name)}, which writes to a virtual table and ${fault}`;
  }

  // SQLite fires a table's newest trigger first. What that one changes reaches a kept trigger ahead of the row that began it.
  const others = fired.filter((trigger) => !kept.includes(trigger));
  const isAhead = (other: Trigger): boolean =>
    kept.some((trigger) => trigger.table === other.table && fired.indexOf(trigger) < fired.indexOf(other));
  // An update of columns that it does not read may come early, unless that fires it to add a row with a new rowid.
  const isAppendedBy = ({ operation, watched, steps }: Trigger): boolean =>
    operation === "update" && watched.length === 0 && steps.some(({ appends }) => appends);
  const matters = ({ target, assigned }: Step): boolean =>
    kept.some(
      (trigger) =>
        trigger.table === target &&
        (assigned === undefined || assigned.some((name) => trigger.columns.includes(name)) || isAppendedBy(trigger)),
    );
  // What a BEFORE trigger changes is missing from OLD, and a cascade runs ahead of all the row's AFTER triggers.
  const isBefore = ({ isAfter, operation, table }: Trigger): boolean =>
    !isAfter && operation !== "insert" && kept.some((trigger) => trigger.table === table);
  const ahead = others.filter((other) => other.isAfter && isAhead(other));
  const culprit =
    ahead.find(({ tokens }) =>
      tokens.some(({ word }, index) => word === "raise" && tokens[index + 2]?.word !== "abort"),
    ) ??
    (ahead.length > 0 || cascades || others.some(isBefore)
      ? others.find(({ steps }) => steps.some(matters))
      : undefined);
  return (
    culprit &&
    `the trigger ${quote(culprit.name)}, which can come between a row and a trigger that writes to a virtual table; create that one last`
  );
}

export function writesVirtual({ steps }: Trigger, relations: Relations): boolean {
  return steps.some(({ target }) => relations.isVirtual(target));
}

function faultOf({ isAfter, steps, tokens }: Trigger, rows: number, relations: Relations): string | undefined {
  if (!isAfter) return "is not an AFTER trigger";
  if (steps.some(({ target }) => !relations.isVirtual(target))) return "to an ordinary one";
  const isCall = ({ name }: Token, index: number): boolean =>
    VOLATILE_FUNCTIONS.has(name) && (name.startsWith("current_") || tokens[index + 1]?.word === "(");
  if (tokens.some(isCall) || tokens.some(({ word }) => word === "raise")) return "may not do the same twice";
  const isSource = ({ word }: Token, index: number): boolean =>
    (word === "from" && !/^(delete|distinct)$/.test(tokens[index - 1]?.word ?? "")) ||
    (word === "in" && tokens[index + 1]?.word !== "(");
  if (!tokens.some(isSource)) return undefined;
  // With one changed row, it finds the other tables as they were.
  return rows > 1 || tokens.some(({ name }) => relations.isView(name)) ? "reads other rows" : undefined;
}
