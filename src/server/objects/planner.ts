/** Finds out what a statement can do from the program that SQLite compiles it to, which has its defaults, views, triggers and cascades too. */
import { quote } from "../../api/errors.ts";
import type { NativeStorage, SqlParameter } from "./native-storage.ts";
import { Refused } from "./refused.ts";
import { Schema } from "./schema.ts";
import { type Statement, splitStatements } from "./sql-text.ts";
import { type Trigger, VOLATILE_FUNCTIONS } from "./triggers.ts";

export type Resolution = "IGNORE" | "REPLACE";

export interface Plan {
  /** The ordinary tables that it can write. */
  readonly tables: readonly string[];
  readonly triggers: readonly Trigger[];
  /** Whether it writes to a virtual table itself, or through a trigger. */
  readonly virtual: "direct" | "triggered" | undefined;
  /** The function that could make a second run differ from the first. */
  readonly volatile: string | undefined;
  readonly choosesRowid: boolean;
  /** It has a FAIL clause, and so can fail and yet keep some rows. */
  readonly mayFailHalfway: boolean;
  readonly hasDeferredKey: boolean;
  /** It can set off a foreign key's action, which runs between the change to a row and that row's triggers. */
  readonly cascades: boolean;
  /** How its writes to virtual tables get past a conflict, where they do. */
  readonly virtualResolutions: readonly Resolution[];
}

type Instruction = { addr: number; opcode: string; p1: number; p2: number; p3: number; p4: string | null; p5: number };

/** SQLite's codes for how a conflict is resolved. */
const ROLLBACK = 1;
const FAIL = 3;
const PASSING = { IGNORE: 4, REPLACE: 5 } as const;

const EXPLAIN = "EXPLAIN ";

const READS = /^(select|values|explain)$/;
const INSPECTIONS = /^(table_(x?info|list)|index_(x?info|list)|foreign_key_(list|check)|quick_check)$/;
const WRITES = /^(insert|replace|update|delete|with)$/;

/** Texts are kept while there are this few, and this short. */
const CACHED_TEXTS = 256;
const CACHED_LENGTH = 4096;

/** It is good until the owner next changes the schema, or a pragma. */
export class Planner {
  readonly schema: Schema;
  readonly #storage: NativeStorage;
  readonly #statements = new Map<string, readonly Statement[]>();
  readonly #plans = new WeakMap<Statement, Plan | null>();

  constructor(storage: NativeStorage) {
    this.#storage = storage;
    this.schema = new Schema(storage);
  }

  split(text: string): readonly Statement[] {
    const statements = this.#statements.get(text) ?? splitStatements(text);
    if (this.#statements.size === CACHED_TEXTS && !this.#statements.has(text)) this.#statements.clear();
    if (text.length <= CACHED_LENGTH) this.#statements.set(text, statements);
    return statements;
  }

  /** Null for a statement that writes nothing. It throws `Refused`, or SQLite's own error for a statement that is wrong. */
  planOf(statement: Statement, parameters: readonly SqlParameter[]): Plan | null {
    const known = this.#plans.get(statement);
    if (known !== undefined) return known;
    const plan = this.#explain(statement, parameters);
    this.#plans.set(statement, plan);
    return plan;
  }

  #explain({ text, tokens }: Statement, parameters: readonly SqlParameter[]): Plan | null {
    const keyword = tokens[0]?.word ?? "";
    // Some pragmas take effect as they are compiled, and so under EXPLAIN too.
    const start = tokens.findIndex(({ word }) => !/^(explain|query|plan)$/.test(word));
    if (tokens[start]?.word === "pragma") {
      if (INSPECTIONS.test(tokens[start + 1]?.name ?? "") && tokens[start + 2]?.word !== ".") return null;
      throw new Refused("it runs a PRAGMA");
    }
    if (READS.test(keyword)) return null;
    const program = this.#compile(text, parameters);
    const isWrite = program.some(({ opcode, p2 }) => opcode === "Transaction" && p2 !== 0);
    // This lets through a CREATE … IF NOT EXISTS of what exists.
    if (!isWrite && (WRITES.test(keyword) || keyword === "create")) return null;
    if (!WRITES.test(keyword)) throw new Refused(`it changes the schema, with ${keyword.toUpperCase()}`);
    return this.#read(program);
  }

  /** The EXPLAIN of a write sets `changes()` to 0, which the statement must not see. */
  #compile(text: string, parameters: readonly SqlParameter[]): Instruction[] {
    const changes = Number(this.#storage.value("SELECT changes()"));
    try {
      const program = this.#storage.query<Instruction>(EXPLAIN + text, ...parameters);
      if (changes > 0 && program.some(({ p4 }) => p4 === "changes(0)")) this.#storage.setChanges(changes);
      return program;
    } catch (error) {
      if (error instanceof Error)
        error.message = error.message.replace(/(?<= at offset )\d+/, (at) => `${Number(at) - EXPLAIN.length}`);
      throw error;
    }
  }

  #read(program: readonly Instruction[]): Plan {
    const { schema } = this;
    const having = (...opcodes: string[]): Instruction[] => program.filter(({ opcode }) => opcodes.includes(opcode));
    const halts = having("Halt", "HaltIfNull").flatMap(({ p1, p2 }) => (p1 === 0 ? [] : [p2]));
    const virtuals = having("VUpdate").map(({ p5 }) => p5);
    if ([...halts, ...virtuals].includes(ROLLBACK))
      throw new Refused("it can end in a ROLLBACK, by a conflict clause or RAISE; use ABORT");

    const pages = [...having("OpenWrite").map(({ p2 }) => p2), ...having("Clear").map(({ p1 }) => p1)];
    if (pages.some((page) => schema.tableAt(page) === undefined))
      throw new Refused("it writes to a table that is Tidemark's");
    const tables = [...new Set(pages.flatMap((page) => schema.tableAt(page) ?? []))];
    const unsure = tables.find((name) => schema.hasVolatileCheck(name));
    if (unsure !== undefined && having("Function").some(({ p4 }) => VOLATILE_FUNCTIONS.has(functionIn(p4))))
      throw new Refused(`a CHECK of ${quote(unsure)} calls random() or the like, and so might fail at the commit`);

    // The programs of triggers follow the statement's own, and each starts again from address 0.
    const end = program.findIndex(({ addr }, index) => addr !== index);
    const firstVirtual = program.findIndex(({ opcode }) => opcode === "VUpdate");
    const fired = new Set(having("Init").map(({ p4 }) => p4));
    const called = having("Function", "PureFunc").map(({ p4 }) => functionIn(p4));
    // The schema and Tidemark's own tables may change between the trial and the commit.
    const readsSchema = having("OpenRead").some(({ p2 }) => schema.tableAt(p2) === undefined);
    return {
      tables: tables.filter((name) => name !== "sqlite_sequence"),
      triggers: schema.triggers.filter(({ name }) => fired.has(`-- TRIGGER ${name}`)),
      virtual: firstVirtual < 0 ? undefined : end < 0 || firstVirtual < end ? "direct" : "triggered",
      volatile: readsSchema ? "sqlite_master" : called.find((name) => VOLATILE_FUNCTIONS.has(name)),
      choosesRowid: having("NewRowid").length > 0,
      mayFailHalfway: halts.includes(FAIL),
      hasDeferredKey: having("FkCounter").some(({ p1 }) => p1 !== 0),
      // An action is compiled as a trigger that has no name.
      cascades: having("Init").filter(({ p4 }) => !p4?.startsWith("-- TRIGGER ")).length > 1,
      virtualResolutions: (["IGNORE", "REPLACE"] as const).filter((name) => virtuals.includes(PASSING[name])),
    };
  }
}

/** A program names a function with its number of arguments, as in `random(0)`. */
function functionIn(operand: string | null): string {
  return operand?.replace(/\(.*/, "") ?? "";
}
