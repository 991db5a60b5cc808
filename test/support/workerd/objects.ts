/** Classes that stand for a user's own. */
import { DurableObject } from "cloudflare:workers";
import { transactional } from "../../../src/worker.ts";

export class Account extends transactional(DurableObject) {
  #sql = this.ctx.storage.sql;

  constructor(ctx, env) {
    super(ctx, env);
    this.#sql.exec(`CREATE TABLE IF NOT EXISTS entries (
      id INTEGER PRIMARY KEY AUTOINCREMENT, amount INTEGER NOT NULL, at TEXT DEFAULT CURRENT_TIMESTAMP)`);
  }

  balance() {
    return this.#sql.exec("SELECT total(amount) AS balance FROM entries").one().balance;
  }

  post(amount) {
    this.#sql.exec("INSERT INTO entries (amount) VALUES (?)", amount);
    if (this.balance() < 0) throw Object.assign(new RangeError("insufficient funds"), { balance: this.balance() });
    return this.balance();
  }
}

/** Tests and objects share this module, being in one isolate. */
const scripts = new Map();

/** Gives a name for a function, which `Scripted` then runs as a method of its own, with its storage first. */
export function scripted(body) {
  const name = crypto.randomUUID();
  scripts.set(name, body);
  return name;
}

export class Scripted extends transactional(DurableObject) {
  arrow = () => 0;

  run(name, ...args) {
    return scripts.get(name).call(this, this.ctx.storage, ...args);
  }

  async runAsync(name, ...args) {
    return scripts.get(name).call(this, this.ctx.storage, ...args);
  }

  alarm() {
    this.ctx.storage.kv.put("alarms", (this.ctx.storage.kv.get("alarms") ?? 0) + 1);
  }
}

export class Plain extends DurableObject {
  balance() {
    return 0;
  }
}
