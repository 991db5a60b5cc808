/** Runs a statement that might do something else a second time, under triggers that write down each row that it changes. */
import { messageOf, quote } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import { DrainedCursor } from "./drained-cursor.ts";
import type { NativeStorage, SqlParameter } from "./native-storage.ts";
import type { Plan, Resolution } from "./planner.ts";
import { Refused } from "./refused.ts";
import { expressionFor, imageOf, listOf, type RowChange, toWrite } from "./row-images.ts";
import type { Schema, Table } from "./schema.ts";
import { fold, quoteName } from "./sql-text.ts";
import { type Trigger, whyNotRefired, writesVirtual } from "./triggers.ts";
import type { SqlWrite } from "./write-set.ts";

/** It only ever exists inside a trial, as do the triggers that fill it. */
const LOG = "_tidemark_rows";

type Nested = readonly (string | Nested)[];
type Event =
  | [table: number, operation: RowChange["operation"], oldKey: Nested, newKey: Nested, images: Nested]
  | [table: number, "named", column: number];

type Sequence = { id: number; name: string | null; image: string };

export interface Recording {
  /** A statement with a FAIL clause may have changed rows and yet failed. */
  readonly result: DrainedCursor | { readonly error: unknown };
  readonly changes: readonly RowChange[];
  readonly writes: readonly SqlWrite[];
}

export function recordRows(storage: NativeStorage, schema: Schema, plan: Plan, run: () => DrainedCursor): Recording {
  const tables = plan.tables.map((name) => schema.table(name));
  const own = schema.triggers.filter((trigger) => tables.some(({ name }) => fold(name) === trigger.table));
  const kept = own.filter((trigger) => writesVirtual(trigger, schema));
  // SQLite fires the newest trigger first, so these see each row before the owner's triggers make anything of it.
  const recorders = tables.flatMap((table, index) => recordersFor(table, index, watchedIn(table, kept)));
  storage.query(`CREATE TABLE IF NOT EXISTS ${LOG} (event TEXT)`);
  const start = Number(storage.value(`SELECT coalesce(max(rowid), 0) FROM ${LOG}`));
  for (const [index, recorder] of recorders.entries()) storage.query(`CREATE TRIGGER ${LOG}_${index} ${recorder}`);
  const sequences = schema.hasSequences ? readSequences(storage) : undefined;
  const result = attempt(run, storage, plan.mayFailHalfway);
  for (const index of recorders.keys()) storage.query(`DROP TRIGGER ${LOG}_${index}`);

  const events = readEvents(storage, start);
  if (result instanceof DrainedCursor) result.rowsWritten = Math.max(0, result.rowsWritten - events.length);
  const changes = changesIn(events, tables).map((change) => withoutUnnamed(change, watchedIn(change.table, kept)));
  if (!(result instanceof DrainedCursor) && plan.mayFailHalfway && changes.length > 0)
    checkHalfway(plan, schema, result.error);
  if (plan.virtual && plan.cascades) checkSelfCascades(changes, kept, schema);
  const reason = plan.virtual && whyNotRefired(plan.triggers, changes.length, plan.cascades, schema);
  if (reason) throw new Refused(`a write that cannot simply be run again fires ${reason}`);
  const rows = changes.map((change) => toWrite(change, spareIn(change.table, kept), resolutionOf(plan)));
  const counters = sequences ? sequenceWrites(sequences, readSequences(storage), tables) : [];
  return { result, changes, writes: [...withoutTriggers(own, kept, rows), ...counters] };
}

/** A row's own constraint stops a statement between rows. A trigger can stop it inside one, before it is recorded or indexed. */
function checkHalfway({ cascades, virtual, triggers }: Plan, schema: Schema, error: unknown): void {
  const isRaised = messageOf(error).includes("SQLITE_CONSTRAINT_TRIGGER");
  const isOwn = /^(UNIQUE|NOT NULL|CHECK) constraint failed/.test(messageOf(error));
  const writesRows = (trigger: Trigger): boolean => trigger.steps.length > 0 && !writesVirtual(trigger, schema);
  if ((cascades && isRaised) || (virtual && (!isOwn || triggers.some(writesRows))))
    throw new Refused(`a statement fails halfway through a row's triggers (${messageOf(error)}); use ABORT for FAIL`);
}

/** A row that cascades to itself is recorded ahead of the update that began it, so a replay would show a kept trigger other values. */
function checkSelfCascades(changes: readonly RowChange[], kept: readonly Trigger[], schema: Schema): void {
  const updated = new Set<string>();
  for (const { table, operation, newKey } of changes) {
    if (operation !== "update" || kept.every((trigger) => trigger.table !== fold(table.name))) continue;
    const row = JSON.stringify([table.name, newKey]);
    if (updated.has(row) && schema.refersToItself(table.name))
      throw new Refused(
        `a row of ${quote(table.name)} may cascade to itself, under a trigger that writes to a virtual table`,
      );
    updated.add(row);
  }
}

/** A statement's clause overrides those in the triggers that it fires, so the rows have to be replayed with the same. */
function resolutionOf({ virtualResolutions }: Plan): Resolution {
  if (virtualResolutions.length > 1)
    throw new Refused("a write that cannot simply be run again writes to virtual tables with both IGNORE and REPLACE");
  return virtualResolutions[0] ?? "REPLACE";
}

/** Some other update has changed such a column, and to set it again would fire its UPDATE OF triggers once too often. */
function withoutUnnamed(change: RowChange, watched: readonly string[]): RowChange {
  const { table, operation, images, named } = change;
  const isUnnamed = (column = ""): boolean => watched.includes(column) && !named.includes(column);
  if (operation !== "update") return change;
  return { ...change, images: images.map((image, index) => (isUnnamed(table.columns[index]) ? "" : image)) };
}

/** SQLite may leave some rows of a failed statement that it has no journal for. Only a FAIL clause is meant to. */
function attempt(run: () => DrainedCursor, storage: NativeStorage, keepsRows: boolean): Recording["result"] {
  try {
    return keepsRows ? run() : storage.atomically(run);
  } catch (error) {
    if (messageOf(error).includes("SQLITE_TOOBIG")) throw tooLarge();
    return { error };
  }
}

export function tooLarge(): Refused {
  return new Refused(
    `the transaction's writes to this object are over the limit of ${LIMITS.objectWriteBytes} bytes`,
    "too_large",
  );
}

function recordersFor({ name, columns, key }: Table, index: number, watched: readonly string[]): string[] {
  const imagesOf = (row: string, names: readonly string[]): string =>
    listOf(names.map((column) => imageOf(`${row}.${quoteName(column)}`)));
  const changed = columns.map(quoteName).map((column) => {
    const isSame = `NEW.${column} IS OLD.${column} COLLATE BINARY AND typeof(NEW.${column}) = typeof(OLD.${column})`;
    // A zero may have changed its sign.
    return `CASE WHEN ${isSame} AND NEW.${column} IS NOT 0 THEN '' ELSE ${imageOf(`NEW.${column}`)} END`;
  });
  const on = (event: string, ...fields: (string | number)[]): string =>
    `AFTER ${event} ON ${quoteName(name)} BEGIN INSERT INTO ${LOG} VALUES (json_array(${index}, ${fields.join()})); END`;
  const none = listOf([]);
  return [
    on("INSERT", "'insert'", none, imagesOf("NEW", key), imagesOf("NEW", columns)),
    on("UPDATE", "'update'", imagesOf("OLD", key), imagesOf("NEW", key), listOf(changed)),
    on("DELETE", "'delete'", imagesOf("OLD", key), none, none),
    ...watched.map((column) => on(`UPDATE OF ${quoteName(column)}`, "'named'", columns.indexOf(column))),
  ];
}

/** An image is at most twice as long as its value, so a log that is far over the limit need not be loaded. */
function readEvents(storage: NativeStorage, start: number): Event[] {
  const length = storage.value(`SELECT total(length(event)) FROM ${LOG} WHERE rowid > ?`, start);
  if (Number(length) > 3 * LIMITS.objectWriteBytes) throw tooLarge();
  const rows = storage.query<{ event: string }>(`SELECT event FROM ${LOG} WHERE rowid > ? ORDER BY rowid`, start);
  return rows.map(({ event }) => JSON.parse(event));
}

function changesIn(events: readonly Event[], tables: readonly Table[]): RowChange[] {
  const flat = (list: Nested): string[] => list.flatMap((item) => (typeof item === "string" ? [item] : flat(item)));
  const named: string[] = [];
  return events.flatMap((event): RowChange[] => {
    const table = tables[event[0]] as Table;
    if (event[1] === "named") {
      named.push(table.columns[event[2]] as string);
      return [];
    }
    const [, operation, oldKey, newKey, images] = event;
    return [
      { table, operation, oldKey: flat(oldKey), newKey: flat(newKey), images: flat(images), named: named.splice(0) },
    ];
  });
}

function watchedIn({ name, columns }: Table, kept: readonly Trigger[]): string[] {
  return columns.filter((column) =>
    kept.some(({ table, watched }) => table === fold(name) && watched.includes(fold(column))),
  );
}

function spareIn(table: Table, kept: readonly Trigger[]): string {
  const watched = watchedIn(table, kept);
  return table.columns.find((column) => !watched.includes(column)) ?? "";
}

/** The rows already have what the owner's triggers did. Their order decides which fires first, so all are made again in it. */
function withoutTriggers(
  own: readonly Trigger[],
  kept: readonly Trigger[],
  rows: readonly SqlWrite[],
): readonly SqlWrite[] {
  if (rows.length === 0 || own.length === kept.length) return rows;
  const drop = ({ name }: Trigger): SqlWrite => statement(`DROP TRIGGER ${quoteName(name)}`);
  const dropped = own.filter((trigger) => !kept.includes(trigger));
  return [...dropped.map(drop), ...rows, ...kept.map(drop), ...own.map(({ sql }) => statement(sql))];
}

function readSequences(storage: NativeStorage): Sequence[] {
  return storage.query<Sequence>(`SELECT rowid AS id, name, ${imageOf("seq")} AS image FROM sqlite_sequence`);
}

/**
 * Puts sqlite_sequence as the statement left it. The rows alone would not: one that was ignored has used up a number, and a
 * statement that fails halfway uses up none. A replayed row also begins the sequence of any table that its cascades might reach.
 */
function sequenceWrites(before: readonly Sequence[], after: readonly Sequence[], tables: readonly Table[]): SqlWrite[] {
  const mayDiffer = ({ id, name, image }: Sequence): boolean =>
    tables.some((table) => table.name === name) ||
    !before.some((entry) => entry.id === id && entry.name === name && entry.image === image);
  // An insert would change last_insert_rowid(), so none is made of an entry that is already right.
  const puts = after.filter(mayDiffer).map(({ id, name, image }) => {
    const parameters: SqlParameter[] = [name];
    const entry = `SELECT ${id}, ?1, ${expressionFor(image, parameters)} EXCEPT SELECT rowid, * FROM sqlite_sequence`;
    return statement(`REPLACE INTO sqlite_sequence (rowid, name, seq) ${entry}`, ...parameters);
  });
  return [...puts, statement(`DELETE FROM sqlite_sequence WHERE rowid NOT IN (${after.map(({ id }) => id).join()})`)];
}

function statement(text: string, ...parameters: SqlParameter[]): SqlWrite {
  return { kind: "sql", text, parameters };
}
