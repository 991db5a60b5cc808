/** The JSON operations of the API, from untrusted input to wire answer. HTTP and the binding share them. */
import { encodeCursor } from "../model/cursor.ts";
import { messageOf, TidemarkError } from "../model/errors.ts";
import { LIMITS } from "../model/limits.ts";
import {
  parseBatch,
  parseBatchItem,
  parseCommit,
  parseDatabaseOptions,
  parseHoldings,
  parseRead,
  parseReshaping,
  parseWatch,
} from "../model/parse.ts";
import { parseAcquire, parseRelease, parseRenewal } from "../model/parse-locks.ts";
import type { CommitRequest, ReadRequest, ReadResult } from "../model/requests.ts";
import { databaseListSchema, dropSchema, validate } from "../model/schemas.ts";
import { encodeSession } from "../model/session.ts";
import { toWireEntry } from "../model/values.ts";
import type {
  BatchResponse,
  CommitResult,
  DatabaseInfo,
  DatabaseList,
  LockGrant,
  Status,
  WireChanges,
  WirePage,
  WireSnapshot,
} from "../model/wire.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { type Fetch, reuseBudget, shareBudget } from "./budget.ts";
import type { Gateway } from "./gateway.ts";
import { NamedLocks } from "./named-locks.ts";

/** The room kept in a batch's answer for one response's status or error, and for one result of a commit. */
const RESPONSE_BYTES = 2048;
const RESULT_BYTES = 18;

export class Service {
  readonly #gateway: Gateway;
  readonly #runtime: Runtime;
  readonly #database: string;

  constructor(gateway: Gateway, runtime: Runtime, database: string) {
    this.#gateway = gateway;
    this.#runtime = runtime;
    this.#database = database;
  }

  describe(): Promise<DatabaseInfo> {
    return this.#gateway.admin.open(this.#database, null);
  }

  async configure(input: unknown): Promise<DatabaseInfo> {
    return this.#gateway.admin.open(this.#database, parseDatabaseOptions(input));
  }

  async split(input: unknown): Promise<DatabaseInfo> {
    return this.#gateway.admin.reshape(this.#database, parseReshaping("split", input));
  }

  async merge(input: unknown): Promise<DatabaseInfo> {
    return this.#gateway.admin.reshape(this.#database, parseReshaping("merge", input));
  }

  async move(input: unknown): Promise<DatabaseInfo> {
    return this.#gateway.admin.reshape(this.#database, parseReshaping("move", input));
  }

  async drop(input: unknown): Promise<object> {
    await this.#gateway.admin.delete(this.#database, validate(dropSchema, input).at);
    return {};
  }

  time(): Promise<{ latest: number }> {
    return this.#gateway.admin.time();
  }

  async databases(input: unknown): Promise<DatabaseList> {
    const { cursor = "", limit = LIMITS.pageEntries } = validate(databaseListSchema, input ?? {});
    return this.#gateway.admin.list(cursor, limit);
  }

  async changes(input: unknown): Promise<WireChanges> {
    return this.#gateway.watches.poll(this.#database, parseWatch(input));
  }

  async read(input: unknown): Promise<WireSnapshot> {
    return this.snapshot(parseRead(this.#database, input));
  }

  async snapshot(request: ReadRequest): Promise<WireSnapshot> {
    return this.#toWire(request, await this.#gateway.read(this.#database, request));
  }

  async commit(input: unknown): Promise<CommitResult> {
    return this.#gateway.commit(this.#database, parseCommit(this.#database, input));
  }

  async renew(input: unknown): Promise<object> {
    await this.#gateway.notify(this.#database, parseHoldings(input), "renew");
    return {};
  }

  async release(input: unknown): Promise<object> {
    await this.#gateway.notify(this.#database, parseHoldings(input), "release");
    return {};
  }

  async acquireLock(input: unknown): Promise<LockGrant> {
    return new NamedLocks(this.#gateway, this.#database).acquire(parseAcquire(input));
  }

  async renewLock(input: unknown): Promise<object> {
    await new NamedLocks(this.#gateway, this.#database).renew(parseRenewal(input));
    return {};
  }

  async releaseLock(input: unknown): Promise<CommitResult> {
    return new NamedLocks(this.#gateway, this.#database).release(parseRelease(this.#database, input));
  }

  status(): Promise<Status> {
    return this.#gateway.admin.status(this.#database);
  }

  async batch(input: unknown): Promise<{ responses: BatchResponse[] }> {
    const responses: BatchResponse[] = [];
    await this.#runBatch(input, shareBudget, (index, response) => {
      responses[index] = response;
    });
    return { responses };
  }

  /** Gives each response as it is ready. It throws at once if the batch as a whole is refused. */
  streamBatch(input: unknown, onResponse: (index: number, response: BatchResponse) => void): Promise<unknown> {
    return this.#runBatch(input, reuseBudget, onResponse);
  }

  /** Runs independent requests side by side, so that their messages share calls. */
  #runBatch(
    input: unknown,
    runReads: (reads: readonly Fetch[], budget: number) => Promise<unknown>,
    onResponse: (index: number, response: BatchResponse) => void,
  ): Promise<unknown> {
    const items = parseBatch(input);
    const commits: Promise<void>[] = [];
    const reads: Fetch[] = [];
    let budget = LIMITS.answerBytes - items.length * RESPONSE_BYTES;

    for (const [index, item] of items.entries()) {
      const respond = (response: BatchResponse): void => onResponse(index, response);
      try {
        const request = parseBatchItem(this.#database, item);
        if ("writes" in request) {
          budget -= request.writes.length * RESULT_BYTES;
          commits.push(this.#batchCommit(request).then(respond));
        } else {
          reads.push(this.#batchRead(request, respond));
        }
      } catch (error) {
        respond(this.#failure(error));
      }
    }
    return Promise.all([...commits, runReads(reads, budget)]);
  }

  #batchCommit(request: CommitRequest): Promise<BatchResponse> {
    return this.#gateway.commit(this.#database, request).then(
      (body) => ({ status: 200, body }),
      (error: unknown) => this.#failure(error),
    );
  }

  #batchRead(request: ReadRequest, respond: (response: BatchResponse) => void): Fetch {
    return async (maxBytes, isLastTry) => {
      try {
        const result = await this.#gateway.read(this.#database, request, maxBytes);
        if (result.cut && !isLastTry) return { bytes: 0, cut: true };
        respond({ status: 200, body: this.#toWire(request, result) });
        return { bytes: result.bytes, cut: false };
      } catch (error) {
        const cut = !isLastTry && error instanceof TidemarkError && error.code === "too_large";
        if (!cut) respond(this.#failure(error));
        return { bytes: 0, cut };
      }
    };
  }

  #failure(error: unknown): BatchResponse {
    const failure = asTidemarkError(this.#runtime, error);
    return { status: failure.status, body: { error: failure.toJSON() } };
  }

  #toWire({ keys, scans }: ReadRequest, { at, entries, pages, session, source }: ReadResult): WireSnapshot {
    const ranges = pages.map(({ entries: found, rest }, index): WirePage => {
      const page = { entries: found.map((entry) => toWireEntry(entry.key, entry)) };
      const reverse = scans[index]?.reverse ?? false;
      return rest === null ? page : { ...page, cursor: encodeCursor(this.#database, { at: at ?? 0, reverse, rest }) };
    });
    return {
      at,
      entries: keys.map((key, index) => toWireEntry(key, entries[index] ?? null)),
      ranges,
      ...(session && { session: encodeSession(session) }),
      ...source,
    };
  }
}

/** Anything else that was thrown is a bug. It is logged in full, and reported without its stack. */
export function asTidemarkError(runtime: Runtime, error: unknown): TidemarkError {
  if (error instanceof TidemarkError) return error;
  runtime.log("internal_error", { error: error instanceof Error ? error.stack : String(error) });
  return new TidemarkError("internal", messageOf(error), { cause: error });
}
