/** SmallBank in SQL inside one plain object. Each transaction answers with what it added to each balance. */
import baselines, { Plain } from "./baselines.js";

const OVERDRAFT_PENALTY = 1;

export class SmallBank extends Plain {
  transact(name, customer, other, amount) {
    return this.ctx.storage.transactionSync(() => this[name](customer, other, amount));
  }

  Amalgamate({ savings, checking }, other) {
    const [saved, current] = [this.#read(savings), this.#read(checking)];
    return [this.#add(savings, -saved), this.#add(checking, -current), this.#add(other.checking, saved + current)];
  }

  Balance(customer) {
    this.#total(customer);
    return [];
  }

  DepositChecking({ checking }, _, amount) {
    return [this.#add(checking, amount)];
  }

  SendPayment({ checking }, other, amount) {
    return this.#read(checking) < amount ? [] : [this.#add(checking, -amount), this.#add(other.checking, amount)];
  }

  TransactSavings({ savings }, _, amount) {
    return this.#read(savings) + amount < 0 ? [] : [this.#add(savings, amount)];
  }

  WriteCheck(customer, _, amount) {
    return [this.#add(customer.checking, -amount - (this.#total(customer) < amount ? OVERDRAFT_PENALTY : 0))];
  }

  #read(key) {
    return this.ctx.storage.sql.exec("SELECT value FROM kv WHERE key = ?", key).one().value;
  }

  #total({ savings, checking }) {
    return this.ctx.storage.sql.exec("SELECT sum(value) AS total FROM kv WHERE key IN (?, ?)", savings, checking).one()
      .total;
  }

  #add(key, amount) {
    this.ctx.storage.sql.exec("UPDATE kv SET value = value + ?2 WHERE key = ?1", key, amount);
    return [key, amount];
  }
}

export default {
  async fetch(request, env) {
    if (!request.url.endsWith("/transact")) return baselines.fetch(request, env);
    return Response.json(await env.PLAIN.getByName("bank").transact(...(await request.json())));
  },
};
