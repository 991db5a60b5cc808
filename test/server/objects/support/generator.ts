/** Generates a schema, its first rows, and the calls of one transaction. Values are few, so that they often collide. */
import * as fc from "fast-check";
import { times } from "../../../support/collect.ts";

const TEXTS = ["'red'", "'RED'", "'green blue'", "'blue red'", "'green'", "'2'"];
const ODD = ["NULL", "1.5", "2.0", "-0.0", "9007199254740993", "x'00ff'", "CAST(x'ff0041' AS TEXT)", "1e999", "''"];
const VOLATILE = ["random()", "hex(randomblob(20))", "CURRENT_TIMESTAMP", "random() / 7e3", "last_insert_rowid()"];
const ACTIONS = ["CASCADE", "CASCADE", "SET NULL", "SET DEFAULT", "RESTRICT", "NO ACTION"];
const KEYS = [
  ["INTEGER PRIMARY KEY", ""],
  ["INTEGER PRIMARY KEY AUTOINCREMENT", ""],
  ["INTEGER PRIMARY KEY AUTOINCREMENT", ""],
  ["INT UNIQUE DEFAULT (random())", ""],
  ["TEXT PRIMARY KEY DEFAULT (hex(randomblob(4)))", ""],
  ["INT PRIMARY KEY DEFAULT (random())", "WITHOUT ROWID"],
  ["TEXT COLLATE NOCASE PRIMARY KEY DEFAULT (hex(randomblob(20)))", "WITHOUT ROWID"],
];

class Generator {
  constructor(below) {
    this.below = below;
    this.tables = times(1 + below(3), (index) => `t${index}`);
    this.hasRowid = {};
  }

  pick(...choices) {
    const choice = choices[this.below(choices.length)];
    return typeof choice === "function" ? choice() : choice;
  }

  oneIn(count, text, otherwise = "") {
    return this.below(count) === count - 1 ? this.pick(text) : otherwise;
  }

  some(most, make) {
    return times(this.below(most + 1), make);
  }

  table = () => this.pick(...this.tables);
  small = () => `${1 + this.below(6)}`;
  text = () => this.pick(...TEXTS);
  volatile = () => this.pick(...VOLATILE);
  key = () => this.pick(this.small, this.small, this.small, "1 + abs(random() % 6)");
  value = () => this.pick(this.small, this.text, this.text, () => this.pick(...ODD), this.volatile);
  valueFor = (column) =>
    column === "id" ? this.key() : column === "up" ? this.oneIn(4, "NULL", this.key()) : this.value();
  conflict = () => this.oneIn(2, () => this.pick("OR REPLACE", "OR REPLACE", "OR IGNORE", "OR FAIL"));
  where = () => this.pick("true", `id = ${this.small()}`, `id > ${this.small()}`, "random() % 2", "up IS NOT NULL");

  create(name) {
    const [key, suffix] = this.pick(...KEYS);
    this.hasRowid[name] = suffix === "";
    const type = () => this.pick("", "TEXT", "INTEGER", "REAL", "NUMERIC", "TEXT COLLATE NOCASE");
    const resolution = () => this.oneIn(2, () => `ON CONFLICT ${this.pick("REPLACE", "IGNORE", "FAIL")}`);
    const reference = `REFERENCES ${this.table()} (id) ON DELETE ${this.pick(...ACTIONS)} ON UPDATE ${this.pick(...ACTIONS)}`;
    const columns = [
      `id ${key}`,
      `a ${type()} ${this.oneIn(3, `UNIQUE ${resolution()}`)}`,
      `b ${type()} ${this.oneIn(5, `NOT NULL ${resolution()}`)} DEFAULT (${this.value()})`,
      `c DEFAULT (${this.value()})`,
      `up INTEGER ${this.oneIn(4, "DEFAULT 1")} ${this.oneIn(3, "", `${reference} ${this.oneIn(5, "DEFERRABLE INITIALLY DEFERRED")}`)}`,
      ...this.some(1, () => `g AS (length(a)) ${this.pick("STORED", "VIRTUAL")}`),
    ];
    const index = `CREATE ${this.oneIn(3, "UNIQUE")} INDEX ${name}_index ON ${name} ${this.pick("(up)", "(b, a DESC)", "(lower(a))", "(c) WHERE id > 2")}`;
    return [`CREATE TABLE ${name} (${columns.join(", ")}) ${suffix}`, ...this.some(1, () => index)];
  }

  trigger(index) {
    const table = this.table();
    const event = this.pick("INSERT", "UPDATE", "UPDATE OF a", "UPDATE OF b, up", "DELETE");
    const row = event === "DELETE" ? "OLD" : "NEW";
    const audit = () => `INSERT INTO audit (what, at) VALUES ('${index} ' || ${row}.id, ${this.value()})`;
    const step = () =>
      this.pick(
        audit,
        audit,
        () => `UPDATE ${table} SET c = ${this.value()} WHERE id = ${row}.id`,
        () => `UPDATE ${this.table()} SET ${this.pick("b", "c")} = ${this.value()} WHERE id = ${row}.up`,
        () => `DELETE FROM ${this.table()} WHERE id = ${this.small()}`,
        () => `INSERT ${this.conflict()} INTO ${this.table()} (id, a) VALUES (${this.key()}, ${row}.a)`,
        () => `SELECT RAISE(${this.pick("IGNORE", "ABORT, 'no'", "FAIL, 'no'")}) WHERE ${row}.id = ${this.small()}`,
      );
    const when = this.oneIn(4, `WHEN ${row}.id % 2`);
    return `CREATE TRIGGER g${index} ${this.oneIn(5, "BEFORE", "AFTER")} ${event} ON ${table} ${when} BEGIN ${step()}; ${this.oneIn(3, () => `${step()};`)} END`;
  }

  /** The three ways in which triggers are commonly made to keep an index. */
  search(table) {
    const kind = this.hasRowid[table] ? this.pick("external", "plain", "keyed") : "keyed";
    const insert = `INSERT ${this.oneIn(6, () => this.pick("OR IGNORE", "OR REPLACE"))} INTO search (rowid, a) VALUES (NEW.rowid, NEW.a);`;
    const [options, add, remove] = {
      external: [
        `, content = ${table}`,
        insert,
        "INSERT INTO search (search, rowid, a) VALUES ('delete', OLD.rowid, OLD.a);",
      ],
      plain: ["", insert, "DELETE FROM search WHERE rowid = OLD.rowid;"],
      keyed: [
        ", id UNINDEXED",
        "INSERT INTO search (id, a) VALUES (NEW.id, NEW.a);",
        "DELETE FROM search WHERE id = OLD.id;",
      ],
    }[kind];
    return [
      `CREATE VIRTUAL TABLE search USING fts5(a${options})`,
      `CREATE TRIGGER added AFTER INSERT ON ${table} BEGIN ${add} END`,
      `CREATE TRIGGER removed AFTER DELETE ON ${table} BEGIN ${remove} END`,
      `CREATE TRIGGER changed AFTER UPDATE ${this.pick("", "OF a, id")} ON ${table} BEGIN ${remove} ${add} END`,
    ];
  }

  schema() {
    const tables = this.tables.flatMap((name) => this.create(name));
    const triggers = this.some(4, (index) => this.trigger(index));
    triggers.splice(this.below(triggers.length + 1), 0, ...this.oneIn(3, () => this.search(this.table()), []));
    return [
      "CREATE TABLE audit (n INTEGER PRIMARY KEY AUTOINCREMENT, what, at)",
      ...tables,
      "CREATE VIEW front AS SELECT id, a FROM t0",
      "CREATE TRIGGER through INSTEAD OF INSERT ON front BEGIN INSERT INTO t0 (id, a) VALUES (NEW.id, NEW.a); END",
      ...triggers,
    ];
  }

  firstRows() {
    const row = (table, id) =>
      `INSERT INTO ${table} (id, a, up) VALUES (${id}, ${this.text()} || ' ${id}', ${id > 1 ? 1 + this.below(id) : "NULL"})`;
    return [1, 2, 3, 4].flatMap((id) => this.tables.map((table) => row(table, id)));
  }

  assignments() {
    const assign = (column) => `${column} = ${this.valueFor(column)}`;
    const one = () =>
      this.pick(
        ...["a", "a", "b", "c", "up", "id"].map((column) => () => assign(column)),
        "id = id + 10",
        "id = 7 - id",
        "a = b, b = a",
        "a = a",
      );
    return [one(), ...this.some(1, one)].join(", ");
  }

  insert() {
    const columns = this.pick(["a"], ["a", "up"], ["id", "a"], ["id", "a", "b", "c", "up"]);
    const rows = times(1 + this.below(3), () => `(${columns.map(this.valueFor).join(", ")})`);
    const upsert = this.oneIn(4, () => `ON CONFLICT DO ${this.pick("NOTHING", `UPDATE SET ${this.assignments()}`)}`);
    return `INSERT ${this.conflict()} INTO ${this.table()} (${columns}) VALUES ${rows.join(", ")} ${upsert} ${this.oneIn(4, "RETURNING *")}`;
  }

  /** A statement, a write to a key, or a nested transaction that may be undone. */
  step(depth = 0) {
    const update = () => `UPDATE ${this.conflict()} ${this.table()} SET ${this.assignments()} WHERE ${this.where()}`;
    const rare = () =>
      this.pick(
        () =>
          `INSERT ${this.conflict()} INTO ${this.table()} (a, b) SELECT b, ${this.value()} FROM ${this.table()} LIMIT 3`,
        () => `INSERT INTO front VALUES (${this.key()} + 3, ${this.value()})`,
        () => `UPDATE sqlite_sequence SET seq = seq + ${this.key()}`,
        () => ({ key: this.small(), value: this.oneIn(3, null, this.text()) }),
        () =>
          depth > 1 ? update() : { steps: this.some(3, () => this.step(depth + 1)), isUndone: this.below(2) === 1 },
      );
    const remove = () => `DELETE FROM ${this.table()} WHERE ${this.where()}`;
    return this.pick(
      () => this.insert(),
      () => this.insert(),
      update,
      update,
      remove,
      rare,
      rare,
    );
  }
}

const CHOICES = 2000;

export const cases = fc.noBias(fc.array(fc.nat(), { minLength: CHOICES, maxLength: CHOICES })).map((numbers) => {
  let used = 0;
  const generator = new Generator((count) => numbers[used++ % CHOICES] % count);
  return {
    schema: generator.schema(),
    rows: [...generator.firstRows(), ...generator.oneIn(8, () => ["PRAGMA recursive_triggers = ON"], [])],
    calls: times(1 + generator.below(3), () => times(1 + generator.below(4), () => generator.step())),
  };
});
