import { checkDatabaseName } from "../model/database-name.ts";
import { systemRuntime } from "../runtime/system.ts";
import { Database } from "./database.ts";
import { type Fetch, httpTransport } from "./http-transport.ts";
import { checkOptions } from "./options.ts";
import type { ClientOptions } from "./types.ts";

export interface ConnectOptions extends ClientOptions {
  /** Where Tidemark is served, such as `http://127.0.0.1:8787`. */
  url: string | URL;
  token: string;
  /** It is made on first use. */
  database: string;
  /** Takes the place of the global `fetch`, such as to go through a service binding. */
  fetch?: Fetch | undefined;
}

/**
 * Opens a database over HTTP, from anywhere that has `fetch`.
 *
 * @example
 * const db = connect({ url: "http://127.0.0.1:8787", token, database: "bank" });
 * await db.put("acct/ada", 100);
 */
export function connect(options: ConnectOptions): Database {
  checkOptions(options, ["url", "token", "database", "timeoutMs", "fetch"], "connect");
  const send: Fetch = options.fetch ?? ((url, init) => fetch(url, init));
  const transport = httpTransport(options.url, options.token, checkDatabaseName(options.database), send);
  return new Database(transport, systemRuntime, options);
}
