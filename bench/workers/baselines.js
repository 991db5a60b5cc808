/** What one would write without Tidemark: one table, in one Durable Object or in D1, and one call for each request. */
import { DurableObject } from "cloudflare:workers";

const SCHEMA = "CREATE TABLE IF NOT EXISTS kv (key TEXT PRIMARY KEY, value) WITHOUT ROWID";
const ADD = "UPDATE kv SET value = value + ?2 WHERE key = ?1 RETURNING value";
const PUT = "INSERT INTO kv VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2";

/** Each operation as the statements of one transaction. */
const OPERATIONS = {
  get: (key) => [["SELECT value FROM kv WHERE key = ?", key]],
  put: (key, value) => [[PUT, key, value]],
  scan: (start, limit) => [["SELECT key, value FROM kv WHERE key >= ? ORDER BY key LIMIT ?", start, limit]],
  add: (amounts) => amounts.map(([key, amount]) => [ADD, key, amount]),
  load: (keys, value) => [["INSERT INTO kv SELECT value, ?2 FROM json_each(?1)", JSON.stringify(keys), value]],
};

export class Plain extends DurableObject {
  constructor(ctx, env) {
    super(ctx, env);
    ctx.storage.sql.exec(SCHEMA);
  }

  run(statements) {
    return statements.map((statement) => this.ctx.storage.sql.exec(...statement).toArray());
  }
}

export default {
  async fetch(request, env) {
    const url = new URL(request.url);
    const [, store, table, operation] = url.pathname.split("/");
    const parameters = request.method === "GET" ? [...url.searchParams.values()] : await request.json();
    const statements = OPERATIONS[operation](...parameters);
    if (store === "plain") return Response.json(await env.PLAIN.getByName(table).run(statements));

    const d1 = env[table];
    if (operation === "load") await d1.exec(SCHEMA);
    const results = await d1.batch(statements.map(([text, ...values]) => d1.prepare(text).bind(...values)));
    return Response.json(results.map((result) => result.results));
  },
};
