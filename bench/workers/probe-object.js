/** The least that a shard or a coordinator could do. It has no locks, receipts, recovery or clean-up. */
import { DurableObject } from "cloudflare:workers";
import { SharedCalls } from "./shared-calls.js";

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS versions (key TEXT, version INTEGER, value, PRIMARY KEY (key, version)) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS state (id INTEGER PRIMARY KEY, data TEXT)`;
const LATEST = "SELECT value FROM versions WHERE key = ? ORDER BY version DESC LIMIT 1";

const links = new Map();

/** Gives a message to the object of that name, in a call that it shares with others. Calls carry JSON, as Tidemark's do. */
export function tell(env, name, message) {
  if (!links.has(name)) {
    const send = (messages) => env.PROBE.getByName(name).exchange(JSON.stringify(messages));
    links.set(name, new SharedCalls(send, Number(env.BATCH_WAIT_MS)));
  }
  return links.get(name).call(message);
}

/** Reads a key, likewise. Every caller gets all the values of the call, and picks its own. */
export async function ask(env, name, key) {
  const link = `${name} reads`;
  if (!links.has(link)) {
    const send = async (keys) => JSON.parse(await env.PROBE.getByName(name).read(JSON.stringify(keys)));
    links.set(link, new SharedCalls(send, Number(env.BATCH_WAIT_MS)));
  }
  return (await links.get(link).call(key))[key];
}

/** Keys are numbered, and each shard has an equal run of them. */
export function shardOf(env, table, key) {
  return `${table}/${Math.floor(Number(key.slice(3)) / Number(env.KEYS_PER_SHARD))}`;
}

export class Probe extends DurableObject {
  #sql = this.ctx.storage.sql;
  /** An idle object is evicted, and must not start again from a version that it has used. */
  #version = 1000 * Date.now();
  #rounds = 0;
  #group;
  #votes = new Map();
  #announcements = new Set();

  constructor(ctx, env) {
    super(ctx, env);
    this.#sql.exec(SCHEMA);
  }

  load(keys, value) {
    this.#sql.exec("INSERT INTO versions SELECT value, 0, ?2 FROM json_each(?1)", JSON.stringify(keys), value);
  }

  read(text) {
    return JSON.stringify(
      Object.fromEntries(JSON.parse(text).map((key) => [key, this.#sql.exec(LATEST, key).one().value])),
    );
  }

  scan(start, limit) {
    const query = "SELECT key, value, max(version) FROM versions WHERE key >= ? GROUP BY key ORDER BY key LIMIT ?";
    return this.#sql.exec(query, start, limit).toArray();
  }

  /** Resolves once the shards have heard all that this coordinator has decided. */
  async settle() {
    await Promise.all(this.#announcements);
  }

  /** Group commit: the calls that arrive during one write share the next. */
  exchange(text) {
    this.#group ??= this.#newGroup();
    this.#group.messages.push(...JSON.parse(text));
    return this.#group.served;
  }

  #newGroup() {
    const messages = [];
    const serve = async () => {
      await this.ctx.storage.sync();
      await scheduler.wait(0);
      this.#group = undefined;
      return messages[0].kind === "transfer" ? this.#coordinate(messages) : this.#apply(messages);
    };
    return { messages, served: serve() };
  }

  #apply(messages) {
    for (const { kind, key, value, id, amounts } of messages) {
      if (kind === "overwrite")
        this.#sql.exec("UPDATE versions SET value = ?2 WHERE key = ?1 AND version = 0", key, value);
      else if (kind === "put") this.#write(key, value);
      else if (kind === "prepare") this.#votes.set(id, amounts);
      else this.#commit(id);
    }
    if (messages[0].kind !== "overwrite") this.#storeState([...this.#votes]);
  }

  #commit(id) {
    for (const [key, amount] of this.#votes.get(id)) this.#write(key, this.#sql.exec(LATEST, key).one().value + amount);
    this.#votes.delete(id);
  }

  /** One round of 2PC for the whole group. The answer does not wait for the second phase. */
  async #coordinate(transfers) {
    const id = ++this.#rounds;
    const additions = transfers.flatMap(({ amounts }) => amounts);
    const shards = [...Map.groupBy(additions, ([key]) => shardOf(this.env, transfers[0].table, key))];
    await Promise.all(shards.map(([name, amounts]) => tell(this.env, name, { kind: "prepare", id, amounts })));
    this.#storeState(id);
    const announced = Promise.all(shards.map(([name]) => tell(this.env, name, { kind: "commit", id })));
    this.#announcements.add(announced);
    announced.then(() => this.#announcements.delete(announced));
  }

  #write(key, value) {
    this.#sql.exec("INSERT INTO versions VALUES (?, ?, ?)", key, ++this.#version, value);
  }

  #storeState(state) {
    this.#sql.exec("REPLACE INTO state VALUES (0, ?)", JSON.stringify([this.#version, state]));
  }
}
