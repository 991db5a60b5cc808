/** A user's Worker with an object for each account. The two classes differ only in the mixin. */
import { DurableObject } from "cloudflare:workers";
import { open, transactional } from "./tidemark.js";

export { Coordinator, Directory, Shard, Timestamps } from "./tidemark.js";

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS account (id INTEGER PRIMARY KEY, balance INTEGER NOT NULL);
  CREATE TABLE IF NOT EXISTS entries (id INTEGER PRIMARY KEY, amount INTEGER NOT NULL, at TEXT DEFAULT CURRENT_TIMESTAMP);
  INSERT OR IGNORE INTO account VALUES (1, 0)`;

const accountOver = (Base) =>
  class extends Base {
    constructor(ctx, env) {
      super(ctx, env);
      ctx.storage.sql.exec(SCHEMA);
    }

    balance() {
      return this.#row("SELECT balance FROM account WHERE id = 1").balance;
    }

    async balanceLater() {
      await null;
      return this.#row("SELECT balance FROM account WHERE id = 1").balance;
    }

    post(amount, hasEntry) {
      if (hasEntry) this.ctx.storage.sql.exec("INSERT INTO entries (amount) VALUES (?)", amount);
      return this.#row("UPDATE account SET balance = balance + ? WHERE id = 1 RETURNING balance", amount).balance;
    }

    books() {
      return this.#row("SELECT balance, (SELECT count(at) FROM entries) AS entries FROM account");
    }

    #row(...statement) {
      return this.ctx.storage.sql.exec(...statement).toArray()[0];
    }
  };

export const Account = accountOver(transactional(DurableObject));
export const PlainAccount = accountOver(DurableObject);

async function makeCalls(objectNamed, { calls, isParallel }) {
  const make = ([name, method, ...args]) => objectNamed(name)[method](...args);
  if (isParallel) return Promise.all(calls.map(make));
  const results = [];
  for (const call of calls) results.push(await make(call));
  return results;
}

const OPERATIONS = {
  call: (env, request) => makeCalls((name) => env[request.binding].getByName(name), request),
  transact: (env, request) =>
    open(env, "bank").transaction((tx) => {
      if (request.receipt) tx.put(request.receipt, request.calls);
      return makeCalls((name) => tx.object(env[request.binding], name), request);
    }),
  configure: (env, settings) => open(env, "bank").configure(settings),
  receipts: async (env) => (await Array.fromAsync(open(env, "bank").list())).map(({ key }) => key),
};

export default {
  async fetch(request, env) {
    return Response.json(await OPERATIONS[new URL(request.url).pathname.slice(1)](env, await request.json()));
  },
};
