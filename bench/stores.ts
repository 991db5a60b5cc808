import { connect, type Database } from "../src/index.ts";
import { type Send, sender, TOKEN } from "./http.ts";

export type Amounts = readonly (readonly [key: string, amount: number])[];

/** One table of keys, in Tidemark or in a baseline. Each method is one HTTP request. */
export interface Store {
  get(key: string): Promise<unknown>;
  put(key: string, value: unknown): Promise<unknown>;
  scan(start: string, limit: number): Promise<{ key: string; value: unknown }[]>;
  /** In one transaction. */
  add(amounts: Amounts): Promise<unknown>;
  load(keys: readonly string[], value: unknown): Promise<unknown>;
}

export class TidemarkStore implements Store {
  readonly db: Database;
  readonly send: Send;

  constructor(url: string, database: string) {
    const send = sender(url);
    this.db = connect({ url, token: TOKEN, database });
    this.send = (method, path, body) => send(method, `/v1/db/${database}${path}`, body);
  }

  get(key: string): Promise<unknown> {
    return this.send("GET", `/keys/${key}`);
  }

  put(key: string, value: unknown): Promise<unknown> {
    return this.send("PUT", `/keys/${key}`, value);
  }

  async scan(start: string, limit: number): Promise<{ key: string; value: unknown }[]> {
    return (await this.send<{ entries: [] }>("GET", `/keys?start=${start}&limit=${limit}`)).entries;
  }

  add(amounts: Amounts, protocol?: string): Promise<unknown> {
    return this.send("POST", "/commit", { protocol, writes: additions(amounts) });
  }

  load(keys: readonly string[], value: unknown): Promise<unknown> {
    return this.send("POST", "/commit", { writes: keys.map((key) => ({ op: "put", key, value })) });
  }
}

export function additions(amounts: Amounts): { op: "add"; key: string; amount: number; min: number }[] {
  return amounts.map(([key, amount]) => ({ op: "add", key, amount, min: 0 }));
}

/** Tidemark through `open`, in workers/embedded.js. Loading and scanning, which are not timed, go by the HTTP API. */
export class EmbeddedStore extends TidemarkStore {
  /** The same database, by the HTTP API. */
  readonly http: TidemarkStore;
  readonly #call: Send;

  constructor(url: string, database: string) {
    super(url, database);
    const send = sender(url);
    this.http = new TidemarkStore(url, database);
    this.#call = (method, path, body) => send(method, `/open/${database}${path}`, body);
  }

  override get(key: string): Promise<unknown> {
    return this.#call("GET", `/get?key=${key}`);
  }

  override put(key: string, value: unknown): Promise<unknown> {
    return this.#call("POST", "/put", [key, value]);
  }

  override add(amounts: Amounts, protocol?: string): Promise<unknown> {
    return this.#call("POST", "/add", [amounts, protocol]);
  }

  readThenWrite(amounts: Amounts): Promise<unknown> {
    return this.#call("POST", "/readThenWrite", [amounts]);
  }

  increment(key: string): Promise<unknown> {
    return this.#call("POST", "/increment", [key]);
  }
}

/** A store in workers/baselines.js, or in a Worker that takes the same requests. `kind` is the first part of their paths. */
export function baselineStore(url: string, kind: string, table: string): Store {
  const send = sender(url);
  const path = `/${kind}/${table}`;
  return {
    get: (key) => send("GET", `${path}/get?key=${key}`),
    put: (key, value) => send("POST", `${path}/put`, [key, value]),
    scan: async (start, limit) => (await send<[[]]>("GET", `${path}/scan?start=${start}&limit=${limit}`))[0],
    add: (amounts) => send("POST", `${path}/add`, [amounts]),
    load: (keys, value) => send("POST", `${path}/load`, [keys, value]),
  };
}
