import { DurableObject } from "cloudflare:workers";
import { transactional } from "tidemark/worker";

export type Entry = { amount: number; balance: number; memo: string; at: string };

const SCHEMA = `CREATE TABLE IF NOT EXISTS entries (
  id INTEGER PRIMARY KEY,
  amount INTEGER NOT NULL,
  balance INTEGER NOT NULL,
  memo TEXT NOT NULL,
  at TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP
)`;

/** One account's entries, and the sockets that follow it. Each method is the same in a transaction and outside one. */
export class Account extends transactional(DurableObject<Env>) {
  readonly #sql = this.ctx.storage.sql;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#sql.exec(SCHEMA);
  }

  balance(): number {
    const [last] = this.#sql.exec<Pick<Entry, "balance">>("SELECT balance FROM entries ORDER BY id DESC LIMIT 1");
    return last?.balance ?? 0;
  }

  latestEntries(): Entry[] {
    return this.#sql.exec<Entry>("SELECT amount, balance, memo, at FROM entries ORDER BY id DESC LIMIT 100").toArray();
  }

  post(amount: number, memo: string): Entry {
    const balance = this.balance() + amount;
    // An error reaches the caller with its fields, but not its class.
    if (balance < 0) throw Object.assign(new Error("insufficient funds"), { code: "overdrawn" });
    const insert = "INSERT INTO entries (amount, balance, memo) VALUES (?, ?, ?) RETURNING amount, balance, memo, at";
    const entry = this.#sql.exec<Entry>(insert, amount, balance, memo).one();
    // A message cannot be rolled back, so it waits for the commit.
    this.afterCommit(() => {
      for (const socket of this.ctx.getWebSockets()) socket.send(JSON.stringify(entry));
    });
    return entry;
  }

  override fetch(): Response {
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server);
    return new Response(null, { status: 101, webSocket: client });
  }
}
