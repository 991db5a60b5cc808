import { eq, sql as raw } from "drizzle-orm";
import { drizzle } from "drizzle-orm/durable-sqlite";
import { blob, integer, sqliteTable, text } from "drizzle-orm/sqlite-core";
import { describe, expect, it } from "vitest";
import { times } from "../../support/collect.ts";
import { dump, objectWith, outcomeOf, quoted, rowsOf } from "./support/storage.ts";

/** Commits one call, checks that storage is then as the call left it, and gives the call's result. */
async function commit(object, body) {
  const [[result, left]] = await object.transact((storage) => [body(storage), dump(storage)]);
  expect(await object.dump()).toEqual(left);
  return result;
}

/** A function must give the same through `tx.object` as in an ordinary call, and leave the same behind. */
async function expectParity(schema, body) {
  const [ordinary, object] = [await objectWith(schema), await objectWith(schema)];
  const result = await commit(object, body);
  expect(result).toEqual(await ordinary.direct(body));
  expect(await object.dump()).toEqual(await ordinary.dump());
  return result;
}

const SEARCH = {
  external: `CREATE VIRTUAL TABLE search USING fts5(body, content = docs, content_rowid = id);
    CREATE TRIGGER added AFTER INSERT ON docs BEGIN INSERT INTO search (rowid, body) VALUES (NEW.id, NEW.body); END;
    CREATE TRIGGER removed AFTER DELETE ON docs BEGIN
      INSERT INTO search (search, rowid, body) VALUES ('delete', OLD.id, OLD.body); END;
    CREATE TRIGGER changed AFTER UPDATE ON docs BEGIN
      INSERT INTO search (search, rowid, body) VALUES ('delete', OLD.id, OLD.body);
      INSERT INTO search (rowid, body) VALUES (NEW.id, NEW.body); END;`,
  plain: `CREATE VIRTUAL TABLE search USING fts5(body);
    CREATE TRIGGER added AFTER INSERT ON docs BEGIN INSERT INTO search (rowid, body) VALUES (NEW.id, NEW.body); END;
    CREATE TRIGGER removed AFTER DELETE ON docs BEGIN DELETE FROM search WHERE rowid = OLD.id; END;
    CREATE TRIGGER changed AFTER UPDATE OF body ON docs BEGIN UPDATE search SET body = NEW.body WHERE rowid = NEW.id; END;`,
};
const DOCS = "CREATE TABLE docs (id INTEGER PRIMARY KEY, body TEXT, at);";
const TOUCH = "CREATE TRIGGER touch AFTER UPDATE OF body ON docs BEGIN UPDATE docs SET at = $0 WHERE id = NEW.id; END;";
const EDITS = [
  "INSERT INTO docs (body, at) VALUES ('red', $1), ('green', 0), ('red blue', 0)",
  "UPDATE docs SET body = 'blue', at = $2 WHERE id = 1",
  "UPDATE docs SET body = body, at = $3",
  "UPDATE docs SET at = $4",
  "DELETE FROM docs WHERE id = $2",
  "INSERT OR IGNORE INTO docs (id, body) VALUES ($1, 'green'), (9, 'green')",
  "INSERT INTO docs (id, body) VALUES ($3, 'red') ON CONFLICT DO UPDATE SET body = excluded.body",
  "SELECT rowid FROM search('red')",
];
const wide = (count, make) => times(count, make).join();
const ODD_NAME = quoted(`a "b"; 'c' --é`);

/** `$7` is the number 7, written once plainly and once so that its statement is volatile. */
const EXAMPLES = {
  AUTOINCREMENT: [
    "CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, a UNIQUE)",
    "INSERT INTO t (a) VALUES ($1), (2)",
    "DELETE FROM t WHERE id = $2",
    "INSERT OR IGNORE INTO t (a) VALUES ($1)",
    "INSERT INTO t (a) VALUES ($3) RETURNING id",
  ],
  "sequences that begin in one statement": [
    `CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT); CREATE TABLE u (id INTEGER PRIMARY KEY AUTOINCREMENT);
     CREATE TRIGGER copy AFTER INSERT ON t BEGIN INSERT INTO u VALUES (NULL); END`,
    "INSERT INTO t VALUES ($4)",
  ],
  "a sequence that only a REPLACE could reach": [
    `CREATE TABLE p (a UNIQUE); CREATE TABLE c (a REFERENCES p (a) ON DELETE CASCADE);
     CREATE TABLE log (id INTEGER PRIMARY KEY AUTOINCREMENT);
     CREATE TRIGGER audit AFTER DELETE ON c BEGIN INSERT INTO log VALUES (NULL); END`,
    "INSERT INTO p VALUES ($1)",
  ],
  "a write to sqlite_sequence": [
    "CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT); INSERT INTO t VALUES (1)",
    "UPDATE sqlite_sequence SET seq = $50",
  ],
  "last_insert_rowid() and changes()": [
    `CREATE TABLE t (a); CREATE TABLE log (a); INSERT INTO log VALUES (1), (2), (3), (4);
     CREATE TRIGGER audit AFTER INSERT ON t BEGIN INSERT INTO log VALUES (NEW.a); END`,
    "INSERT INTO t VALUES ($1), (2)",
    "SELECT last_insert_rowid(), changes()",
    "INSERT INTO log VALUES (last_insert_rowid() || changes())",
    "UPDATE t SET a = a + $1",
    "INSERT INTO log SELECT last_insert_rowid() WHERE changes() = 2",
    "UPDATE t SET a = $3 WHERE false",
    "SELECT last_insert_rowid(), changes()",
  ],
  "upserts and REPLACE": [
    "CREATE TABLE t (k TEXT PRIMARY KEY, n, u UNIQUE); INSERT INTO t VALUES ('a', 1, 1), ('b', 1, 2), ('c', 1, 3)",
    "INSERT INTO t VALUES ('a', $5, 9) ON CONFLICT (k) DO UPDATE SET n = n + excluded.n RETURNING n",
    "REPLACE INTO t VALUES ('b', $7, 3)",
    "UPDATE OR REPLACE t SET u = $1 WHERE k = 'b'",
  ],
  cascades: [
    `CREATE TABLE p (id INTEGER PRIMARY KEY); INSERT INTO p VALUES (1), (2), (3);
     CREATE TABLE c (a REFERENCES p ON DELETE CASCADE ON UPDATE CASCADE, b REFERENCES p ON DELETE SET NULL);
     INSERT INTO c VALUES (1, 2), (2, 1), (3, 2)`,
    "DELETE FROM p WHERE id = $1",
    "UPDATE p SET id = $9 WHERE id = 3",
    "INSERT INTO c VALUES ($8, 8)",
    "REPLACE INTO p VALUES ($2)",
  ],
  "a row that refers to itself": [
    "CREATE TABLE t (id INTEGER PRIMARY KEY, up REFERENCES t ON UPDATE CASCADE); INSERT INTO t VALUES (1, 1), (2, 1)",
    "UPDATE t SET id = $5 WHERE id = 1",
  ],
  "a deferred key that is mended": [
    "CREATE TABLE p (id INTEGER PRIMARY KEY); CREATE TABLE c (p REFERENCES p DEFERRABLE INITIALLY DEFERRED)",
    "INSERT INTO c VALUES ($1)",
    "INSERT INTO p VALUES (1)",
  ],
  "a UNIQUE swap": [
    "CREATE TABLE t (id INTEGER PRIMARY KEY, place UNIQUE); INSERT INTO t VALUES (1, 1), (2, 2)",
    "UPDATE t SET place = $0 - place",
    "UPDATE t SET place = $3 + place",
  ],
  "WITHOUT ROWID": [
    "CREATE TABLE t (a TEXT COLLATE NOCASE, b, c, PRIMARY KEY (b DESC, a)) WITHOUT ROWID",
    "INSERT INTO t VALUES ('x', $1, 1), ('y', 1.5, 2), ('z', x'00', 3)",
    "UPDATE t SET a = upper(a), c = c + $1",
    "DELETE FROM t WHERE c = $3",
  ],
  "generated columns and STRICT": [
    "CREATE TABLE t (a INT, b INT AS (a * 2) STORED UNIQUE, c TEXT AS (a || '!'), d ANY, e REAL) STRICT",
    "INSERT INTO t VALUES ($1, '007', 2) RETURNING *",
    "INSERT INTO t VALUES ('one', $1, 2)",
    "UPDATE t SET a = $4, d = 7.0 RETURNING *",
  ],
  "a view with INSTEAD OF": [
    `CREATE TABLE t (a); CREATE VIEW v AS SELECT a FROM t;
     CREATE TRIGGER i INSTEAD OF INSERT ON v BEGIN INSERT INTO t VALUES (NEW.a + $1); END;
     CREATE TRIGGER u INSTEAD OF UPDATE ON v BEGIN UPDATE t SET a = NEW.a WHERE a = OLD.a; END`,
    "INSERT INTO v VALUES (1), (2)",
    "UPDATE v SET a = a * $10",
  ],
  "audit and updated_at triggers": [
    `${DOCS} CREATE TABLE log (what); ${TOUCH}
     CREATE TRIGGER first AFTER UPDATE ON docs BEGIN INSERT INTO log VALUES ('first ' || NEW.body); END;
     CREATE TRIGGER second BEFORE UPDATE ON docs BEGIN INSERT INTO log VALUES ('second ' || OLD.body); END`,
    ...EDITS.slice(0, -1),
  ],
  ...Object.fromEntries(
    Object.entries(SEARCH).flatMap(([kind, search]) => [
      [`${kind} FTS5`, [DOCS + search, ...EDITS]],
      [`${kind} FTS5 and an older updated_at`, [DOCS + TOUCH + search, ...EDITS]],
      [`${kind} FTS5 and a newer updated_at`, [DOCS + search + TOUCH, ...EDITS]],
    ]),
  ),
  "an FTS5 row that OR IGNORE leaves alone": [
    `${DOCS + SEARCH.plain} INSERT INTO search (rowid, body) VALUES (1, 'red')`,
    "INSERT OR IGNORE INTO docs VALUES ($1, 'blue', 0)",
  ],
  "FTS5 and OR FAIL": [DOCS + SEARCH.plain, "INSERT OR FAIL INTO docs VALUES ($1, 'red', 0), (1, 'blue', 0)"],
  "FTS5 written directly": [
    "CREATE VIRTUAL TABLE search USING fts5(body)",
    "INSERT INTO search VALUES ('red'), ('blue')",
    "UPDATE search SET body = 'green' WHERE search MATCH 'red'",
    "INSERT INTO search (search) VALUES ('optimize')",
  ],
  "blobs, 64-bit integers and odd text": [
    "CREATE TABLE t (a, b)",
    `INSERT INTO t VALUES ($0, x''), (0, zeroblob(99)), (9223372036854775807, -9223372036854775808), (9007199254740993, ''),
       ('a' || char(0) || 'b', CAST(x'ff00c3' AS TEXT)), (CAST(x'${"eda080ff00".repeat(9)}' AS TEXT), '😀''"')`,
    "UPDATE t SET a = b, b = a WHERE $1",
  ],
  "the two zeros": [
    "CREATE TABLE t (a, b); INSERT INTO t VALUES (0.0, -0.0), (0, 0.0)",
    "UPDATE t SET a = b, b = a WHERE $1",
    "INSERT INTO t VALUES (-0.0, $1)",
  ],
  "odd identifiers": [
    `CREATE TABLE ${ODD_NAME} ("select", [a b], ${ODD_NAME}, rowid, "É");
     CREATE TRIGGER "on" AFTER INSERT ON main.${ODD_NAME} BEGIN UPDATE ${ODD_NAME} SET "É" = ';'; END`,
    `INSERT INTO ${ODD_NAME} VALUES ($1, 2, 3, 4, 5)`,
    `UPDATE ${ODD_NAME} SET \`a b\` = $7, rowid = 'r'`,
  ],
  ...Object.fromEntries(
    [
      ["", ""],
      ["INTEGER PRIMARY KEY", ""],
      ["REAL PRIMARY KEY", "WITHOUT ROWID"],
    ].map(([key, suffix]) => [
      `a table of 100 columns ${key} ${suffix}`,
      [
        `CREATE TABLE t (k ${key}, ${wide(99, (index) => `a_column_with_quite_a_long_name_as_they_go_${index}`)}) ${suffix}`,
        `INSERT INTO t VALUES ($1, ${wide(99, (index) => `${index}.5`)})`,
        `UPDATE t SET k = $2, ${wide(99, (index) => `a_column_with_quite_a_long_name_as_they_go_${index} = ${index}.25`)}`,
      ],
    ]),
  ),
  "OR FAIL": [
    "CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, a UNIQUE)",
    "INSERT OR FAIL INTO t (a) VALUES ($1), (2), (1), (3)",
    "INSERT INTO t (a) VALUES ($4), (1)",
    "SELECT a FROM t",
  ],
  "several statements in one text": [
    "CREATE TABLE t (a UNIQUE)",
    "INSERT INTO t VALUES ('a;b'); /* ; */ INSERT INTO t VALUES ($2); -- ;\n SELECT count(*) FROM t;",
    "INSERT INTO t VALUES ($3); INSERT INTO t VALUES (3); INSERT INTO t VALUES (4)",
    "CREATE TABLE IF NOT EXISTS t (a); WITH n (a) AS (VALUES ($5)) INSERT INTO t SELECT a FROM n",
  ],
};

describe.each([
  ["as statements", "$1"],
  ["as rows", "($1 + (random() & 0))"],
])("writes that are captured %s", (_, number) => {
  it.each(Object.keys(EXAMPLES))("do what an ordinary call does with %s", async (name) => {
    const [schema, ...statements] = EXAMPLES[name].map((example) => example.replace(/\$(\d+)/g, number));
    const results = await expectParity(schema, (storage) =>
      statements.map((statement) => outcomeOf(() => rowsOf(storage, statement))),
    );
    expect(results.filter((result) => /^threw/.test(result) && !/SQLITE_CONSTRAINT/.test(result))).toEqual([]);
  });
});

it("commits the time and the id that SQL chose", async () => {
  const object = await objectWith(
    "CREATE TABLE t (id TEXT PRIMARY KEY DEFAULT (hex(randomblob(16))), at DEFAULT CURRENT_TIMESTAMP, n DEFAULT (random()))",
  );
  const returned = await commit(object, (storage) => rowsOf(storage, "INSERT INTO t DEFAULT VALUES RETURNING *"));
  expect(await object.direct((storage) => rowsOf(storage, "SELECT * FROM t"))).toEqual(returned);
});

it("commits the rowids that SQLite picks at random after the largest", async () => {
  const object = await objectWith("CREATE TABLE t (a); INSERT INTO t (rowid) VALUES (9223372036854775807)");
  await commit(object, (storage) => rowsOf(storage, "INSERT INTO t VALUES (1), (2)"));
});

it("commits a sound deferred key that SQLite counts as broken", async () => {
  const object = await objectWith(
    "CREATE TABLE t (id TEXT PRIMARY KEY, up INTEGER REFERENCES t DEFERRABLE INITIALLY DEFERRED)",
  );
  await commit(object, (storage) => rowsOf(storage, "INSERT INTO t VALUES (2, 2), (3, 3)"));
});

it("keeps every bit of a double", async () => {
  const bits = new Float64Array(crypto.getRandomValues(new Uint32Array(1000)).buffer);
  const doubles = [0.1, -0, 5e-324, Number.MAX_VALUE, 2 ** 63, Infinity, -Infinity, ...bits];
  await expectParity("CREATE TABLE t (a); CREATE TABLE copy (a)", ({ sql }) => {
    for (const double of doubles) sql.exec("INSERT INTO t VALUES (?)", double);
    sql.exec("INSERT INTO copy SELECT a FROM t WHERE random() NOT NULL");
  });
});

it("sees that a migration has made a statement volatile", async () => {
  const object = await objectWith("CREATE TABLE t (a); CREATE TABLE log (a)");
  const insert = (storage) => rowsOf(storage, "INSERT INTO t (a) VALUES (1)");
  const trigger = "CREATE TRIGGER g AFTER INSERT ON t BEGIN INSERT INTO log VALUES (random()); END";
  for (const migration of [trigger, "DROP TRIGGER g", "DROP TABLE t; CREATE TABLE t (a, b DEFAULT (random()))"]) {
    await commit(object, insert);
    await object.direct(({ sql }) => void sql.exec(migration));
  }
  await commit(object, insert);
});

it.each(["", " + (random() & 0)"])("gives a call the last_insert_rowid() of the one before (1%s)", async (more) => {
  const object = await objectWith(
    `CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, a); INSERT INTO t VALUES (6, 0)`,
  );
  const [, seen] = await object.transact(
    (storage) => rowsOf(storage, `INSERT INTO t (a) VALUES (1${more})`),
    (storage) => rowsOf(storage, "SELECT last_insert_rowid()"),
  );
  expect(seen).toEqual([[7]]);
});

it("undoes a nested transactionSync that throws, and keeps one that returns", async () => {
  await expectParity("CREATE TABLE t (a)", (storage) => {
    const write = (value) => {
      storage.sql.exec("INSERT INTO t VALUES (?); ", value);
      storage.sql.exec("INSERT INTO t VALUES (? + (random() & 0))", value);
      storage.kv.put(`${value}`, value);
    };
    const undone = (value) => outcomeOf(() => storage.transactionSync(() => write(value) ?? storage.sql.exec("wrong")));
    return [undone(1), storage.transactionSync(() => [write(2), undone(3), write(4)])];
  });
});

describe("keys", () => {
  it("hold what was put, and not what the value became", async () => {
    await expectParity("", ({ kv }) => {
      const value = { map: new Map([[1n, new Date(5)]]), bytes: new Uint8Array([1, 2]), list: [undefined, -0] };
      for (const key of ["a", "b", 3, "\ud800\0"]) kv.put(key, value);
      value.bytes[0] = 9;
      return [kv.delete("b"), kv.delete("none"), kv.get("a"), [...kv.list({ reverse: true, limit: 2 })]];
    });
  });

  it("take the asynchronous put and delete, unawaited", async () => {
    await expectParity("", (storage) => {
      storage.put("a", 1);
      storage.put({ b: 2, c: 3, d: 4, none: undefined }, { allowUnconfirmed: true });
      storage.delete("b");
      storage.delete(["c", "none"]);
      return [...storage.kv.list()];
    });
  });

  it.each([[["a", undefined]], [[{ a: 1, b() {} }]], [[{ a: 1 }, 1]]])("are left alone by put(...%o)", async (args) => {
    const object = await objectWith("");
    expect(await object.direct((storage) => storage.put(...args).catch(() => "rejected"))).toBe("rejected");
    expect(await commit(object, (storage) => outcomeOf(() => void storage.put(...args)))).toMatch(/^threw/);
    expect((await object.dump()).kv).toEqual([]);
  });
});

it.each([
  0,
  0.5,
  -1,
  NaN,
  Infinity,
  "5",
  null,
  new Date(NaN),
  new Date(4e12),
  4e12 + 0.5,
  9223372036854,
  9223372036854.5,
  9223372036855,
])("takes setAlarm(%o) if the platform does", async (time) => {
  const [ordinary, object] = [await objectWith(""), await objectWith("")];
  const name = (error) => error.name;
  const expected = await ordinary.direct((storage) => storage.setAlarm(time).then(() => storage.getAlarm(), name));
  const committed = object.transact((storage) => void storage.setAlarm(time));
  expect(await committed.then(() => object.direct((storage) => storage.getAlarm()), name)).toBe(expected);
});

it("binds parameters as the platform does", async () => {
  const bytes = new Uint8Array([1, 2, 3, 4]);
  const views = [bytes, bytes.buffer, bytes.subarray(1, 3), new DataView(bytes.buffer, 2), new Uint8Array(0)];
  const values = [
    1,
    1.5,
    NaN,
    "",
    "a\0b",
    "\ud800",
    null,
    undefined,
    true,
    5n,
    new Date(0),
    {},
    [1, 2],
    Symbol("s"),
    Object(5),
    ...views,
  ];
  await expectParity("CREATE TABLE t (a)", (storage) => [
    values.map((value) =>
      outcomeOf(() => rowsOf(storage, "INSERT INTO t VALUES (?) RETURNING typeof(a), hex(a)", value)),
    ),
    ...[
      ["SELECT ?"],
      ["INSERT INTO t VALUES (?)", 1, 2],
      ["INSERT INTO t VALUES (?2 || ?1)", "a", "b"],
      [""],
      ["-- none"],
      ["SELEC 1"],
      ["SELECT 1 FROM none"],
      ["BEGIN"],
      ["DELETE FROM t WHERE false; SELECT ?", 1],
    ].map((args) => outcomeOf(() => rowsOf(storage, ...args))),
  ]);
});

it("gives cursors that behave as the platform's", async () => {
  const uses = [
    (cursor) => [cursor.columnNames, cursor.toArray(), cursor.toArray(), cursor.rowsRead, cursor.rowsWritten],
    (cursor) => [cursor.next(), cursor.raw().next(), [...cursor], cursor.next().done],
    (cursor) => [cursor.raw().toArray(), cursor.columnNames],
    (cursor) =>
      cursor
        .raw()
        .map(([first]) => first)
        .toArray(),
    (cursor) => cursor[Symbol.iterator]().take(5).toArray(),
    (cursor) => cursor.one(),
    (cursor) => [cursor.close(), outcomeOf(() => cursor.next().done)],
    (cursor) => [cursor[Symbol.dispose](), outcomeOf(() => cursor.toArray())],
  ];
  const queries = [
    "SELECT a, a + 1, 0 AS a, x'01' FROM t",
    "SELECT 1 ",
    "SELECT a FROM t WHERE false",
    "UPDATE t SET a = a",
  ];
  await expectParity("CREATE TABLE t (a); INSERT INTO t VALUES (1), (2), (3)", ({ sql }) =>
    queries.map((query) => uses.map((use) => outcomeOf(() => use(sql.exec(query))))),
  );
});

it("works under Drizzle", async () => {
  const users = sqliteTable("users", {
    id: integer().primaryKey({ autoIncrement: true }),
    name: text().notNull(),
    isAdmin: integer({ mode: "boolean" }),
    tags: text({ mode: "json" }),
    photo: blob(),
    token: text().default(raw`(hex(randomblob(8)))`),
  });
  const object = await objectWith(
    "CREATE TABLE users (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, isAdmin, tags, photo, token)",
  );
  const [ada, all] = await commit(object, (storage) => {
    const db = drizzle(storage, { schema: { users } });
    const ada = db
      .insert(users)
      .values({ name: "ada", isAdmin: true, tags: ["a"] })
      .returning()
      .get();
    db.transaction((inner) =>
      inner
        .insert(users)
        .values([{ name: "bob" }, { name: "zoe" }])
        .run(),
    );
    outcomeOf(() => db.transaction((inner) => [inner.delete(users).run(), inner.rollback()]));
    db.insert(users)
      .values({ name: "zoe" })
      .onConflictDoUpdate({ target: users.name, set: { isAdmin: false } })
      .run();
    db.delete(users).where(eq(users.name, "bob")).run();
    return [ada, db.query.users.findMany().sync()];
  });
  expect(all).toMatchObject([ada, { id: 3, name: "zoe", isAdmin: false }]);
  expect(await object.direct((storage) => drizzle(storage).select().from(users).all())).toEqual(all);
});
