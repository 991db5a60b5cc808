/** Finds out what a statement can do from the program that SQLite compiles it to, which has its defaults, views, triggers and cascades too. */
import { quote } from "../../api/errors.ts";
import type { NativeStorage, SqlParameter } from "./native-storage.ts";
import { Refused } from "./refused.ts";
import { Schema } from "./schema.ts";
import { type Statement, splitStatements } from "./sql-text.ts";
import { type Trigger, VOLATILE_FUNCTIONS } from "./triggers.ts";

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
}

type Instruction = { addr: number; opcode: string; p1: number; p2: number; p3: number; p4: string | null; p5: number };

/** SQLite's codes for how a conflict is resolved. */
const ROLLBACK = 1;
const FAIL = 3;
const SCHEMA_PAGE = 1;

const READS = /^(select|values|explain)$/;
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
    if (READS.test(keyword)) return null;
    // Some pragmas take effect as they are compiled.
    if (keyword === "pragma") throw new Refused("it runs a PRAGMA");
    const program = this.#storage.query<Instruction>(`EXPLAIN ${text}`, ...parameters);
    const isWrite = program.some(({ opcode, p2 }) => opcode === "Transaction" && p2 !== 0);
    // This lets through a CREATE … IF NOT EXISTS of what exists.
    if (!isWrite && (WRITES.test(keyword) || keyword === "create")) return null;
    if (!WRITES.test(keyword)) throw new Refused(`it changes the schema, with ${keyword.toUpperCase()}`);
    return this.#read(program);
  }

  #read(program: readonly Instruction[]): Plan {
    const { schema } = this;
    const having = (...opcodes: string[]): Instruction[] => program.filter(({ opcode }) => opcodes.includes(opcode));
    const halts = having("Halt", "HaltIfNull").flatMap(({ p1, p2 }) => (p1 === 0 ? [] : [p2]));
    const resolutions = [...halts, ...having("VUpdate").map(({ p5 }) => p5)];
    if (resolutions.includes(ROLLBACK))
      throw new Refused("it can end in a ROLLBACK, by a conflict clause or RAISE; use ABORT");

    const pages = [...having("OpenWrite").map(({ p2 }) => p2), ...having("Clear").map(({ p1 }) => p1)];
    const tables = [...new Set(pages.flatMap((page) => schema.tableAt(page) ?? []))];
    const own = tables.find((name) => name.startsWith("_tidemark"));
    if (own !== undefined) throw new Refused(`it writes to ${quote(own)}, which is Tidemark's`);

    // The programs of triggers follow the statement's own, and each starts again from address 0.
    const end = program.findIndex(({ addr }, index) => addr !== index);
    const firstVirtual = program.findIndex(({ opcode }) => opcode === "VUpdate");
    const fired = new Set(having("Init").map(({ p4 }) => p4));
    const called = having("Function", "PureFunc").map(({ p4 }) => p4?.replace(/\(.*/, "") ?? "");
    // Tidemark's own table may be made between the trial and the commit.
    const readsSchema = having("OpenRead").some(({ p2 }) => p2 === SCHEMA_PAGE);
    return {
      tables: tables.filter((name) => name !== "sqlite_sequence"),
      triggers: schema.triggers.filter(({ name }) => fired.has(`-- TRIGGER ${name}`)),
      virtual: firstVirtual < 0 ? undefined : end < 0 || firstVirtual < end ? "direct" : "triggered",
      volatile: readsSchema ? "sqlite_master" : called.find((name) => VOLATILE_FUNCTIONS.has(name)),
      choosesRowid: having("NewRowid").length > 0,
      mayFailHalfway: halts.includes(FAIL),
      hasDeferredKey: having("FkCounter").some(({ p1 }) => p1 !== 0),
    };
  }
}
