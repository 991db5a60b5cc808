/** Sets up an object with a schema, and looks at all that it stores. */
import { env } from "cloudflare:workers";
import { open } from "../../../../src/worker.ts";
import { scripted } from "../../../support/workerd/objects.ts";
import { newName } from "../../../support/workerd/setup.ts";

const DATABASE = newName();

export const quoted = (name) => `"${name.replaceAll('"', '""')}"`;

export const rowsOf = ({ sql }, text, ...parameters) => [...sql.exec(text, ...parameters).raw()];

/** What a function returns, or the message of what it throws. */
export function outcomeOf(body) {
  try {
    return body();
  } catch (error) {
    return `threw ${error.message}`;
  }
}

/** JavaScript would round an integer and mend a string, so only doubles and null are read as they are. */
function exactly(column) {
  return `iif(typeof(${column}) IN ('real', 'null'), ${column}, typeof(${column}) || ' ' || iif(typeof(${column}) = 'integer', ${column}, hex(${column})))`;
}

function tableOf(storage, name, text) {
  const columns = rowsOf(storage, `PRAGMA table_info(${quoted(name)})`).map((column) => exactly(quoted(column[1])));
  const order = /WITHOUT ROWID/i.test(text) ? "" : "ORDER BY _rowid_";
  const select = (list) => rowsOf(storage, `SELECT ${list} FROM ${quoted(name)} ${order}`);
  return { rowids: order && select("'' || _rowid_").flat(), rows: select(columns.join()) };
}

/** FTS5's segments depend on when it flushed, so its index is seen through matches, for each of `words`. */
export function dump(storage, words = ["red", "green", "blue"]) {
  const entries = rowsOf(storage, "SELECT type, name, tbl_name, sql FROM sqlite_master ORDER BY tbl_name, rowid");
  const schema = entries.filter(([, , table]) => !/^(_cf_|_tidemark|__miniflare)/.test(table));
  const state = { schema, kv: [...storage.kv.list()] };
  for (const [type, name, , text] of schema) {
    if (type !== "table" || /_(data|idx)$/.test(name)) continue;
    const matches = (word) => rowsOf(storage, `SELECT '' || rowid FROM ${quoted(name)}(?)`, word).flat();
    if (/USING fts5/i.test(text)) state[`matches in ${name}`] = words.map((word) => outcomeOf(() => matches(word)));
    state[`table ${name}`] = tableOf(storage, name, text);
  }
  return state;
}

/** `direct` runs a function as an ordinary call, and `transact` runs each of several as a call of one transaction. */
export async function objectWith(schema) {
  const name = newName();
  const direct = async (body) => await env.SCRIPTED.getByName(name).run(scripted(body));
  const transact = (...bodies) =>
    open(env, DATABASE).transaction(async (tx) => {
      const results = [];
      for (const body of bodies) results.push(await tx.object(env.SCRIPTED, name).run(scripted(body)));
      return results;
    });
  if (schema) await direct(({ sql }) => void sql.exec(schema));
  return { direct, transact, dump: () => direct((storage) => dump(storage)) };
}
