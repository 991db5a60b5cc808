import { quote, TidemarkError } from "../model/errors.ts";
import { keyAfter, spanOf } from "../model/keys.ts";
import { LIMITS } from "../model/limits.ts";
import type { AcquireRequest, Condition, HoldRequest, Operation, ReleaseRequest } from "../model/requests.ts";
import { advance, encodeSession, newSession } from "../model/session.ts";
import type { Timestamp } from "../model/time.ts";
import type { StoredEntry } from "../model/values.ts";
import type { CommitResult, LockGrant } from "../model/wire.ts";
import type { Gateway } from "./gateway.ts";

/** How long the record of a release is kept. Without it, the next holder has to assume that it was just now. */
const RECORD_MS = 3_600_000;

/**
 * Named locks, made of ordinary keys and commits.
 *
 * Each contender has a key with a TTL, which is both its place in the queue and its lease. The lock's own key
 * names the holder, and its version is the fence. Whatever is done under the lock checks both, so the queue
 * gives fairness, and safety does not rest on it.
 */
export class NamedLocks {
  readonly #gateway: Gateway;
  readonly #database: string;

  constructor(gateway: Gateway, database: string) {
    this.#gateway = gateway;
    this.#database = database;
  }

  /** Joins the queue or renews a place in it, and waits a while for the lock. Call it again until it is granted. */
  async acquire({ name, holder, ttlMs, waitMs }: AcquireRequest): Promise<LockGrant> {
    const ownKey = keyOf(name, holder);
    const [own] = (await this.#gateway.read(this.#database, { keys: [ownKey], scans: [], at: undefined })).entries;
    const checks: Condition[] = [{ kind: "version", key: ownKey, version: own?.version ?? null }];
    if (!(await this.#tryCommit(checks, [put(ownKey, own ? ticketOf(own) : null, ttlMs)]))) return { granted: false };

    for (let looks = 0; looks < 2; looks++) {
      const { at, lock, queue } = await this.#look(name);
      const place = queue.findIndex(({ key }) => key === ownKey);
      const heldBy = lock && keyOf(name, JSON.parse(lock.value.data) ?? "");
      if (place < 0) break;
      if (lock && heldBy === ownKey) return this.#granted(lock.version, lock.version);
      const ahead = queue[place - 1] ?? queue.find(({ key }) => key === heldBy);
      if (ahead === undefined) return this.#take({ name, holder }, lock, heldBy);
      // Each waits for the one before it alone, so a release wakes one waiter and not all.
      const span = { start: ahead.key, end: keyAfter(ahead.key) };
      if (looks === 0)
        await this.#gateway.watches.poll(this.#database, { span, after: at, waitMs: Math.min(waitMs, ttlMs / 3) });
    }
    return { granted: false };
  }

  async renew({ name, holder, fence, ttlMs }: HoldRequest & { ttlMs: number }): Promise<void> {
    // Nobody is ahead of the holder.
    const renewal = {
      id: undefined,
      checks: stillHeld(name, holder, fence),
      writes: [put(keyOf(name, holder), 0, ttlMs)],
    };
    await this.#gateway.commit(this.#database, renewal).catch((error: unknown) => rethrow(name, error));
  }

  /** Publishes the holder's writes, in the commit that frees the lock. With no fence it only leaves the queue. */
  async release({ name, holder, fence, writes, session, propagation }: ReleaseRequest): Promise<CommitResult> {
    const leave: Operation = { op: "delete", key: keyOf(name, holder) };
    if (fence === undefined)
      return this.#gateway.commit(this.#database, { id: undefined, checks: [], writes: [leave] });
    // The lock's key is written last of all that the holder did, so its version stands for the holder's whole session.
    const all = [...writes, leave, put(keyOf(name), null, RECORD_MS)];
    const commit = { id: `${fence}.${holder}`, checks: stillHeld(name, holder, fence), writes: all, session };
    const result = await this.#gateway.commit(this.#database, commit).catch((error: unknown) => rethrow(name, error));
    if (propagation === "release") await this.#gateway.flush(this.#database, writes, result.version);
    return { ...result, results: result.results.slice(0, writes.length) };
  }

  async #look(name: string): Promise<{ at: Timestamp; lock: StoredEntry | undefined; queue: StoredEntry[] }> {
    const scan = { span: spanOf({ prefix: keyOf(name, "") }), reverse: false, limit: LIMITS.pageEntries };
    const { at, entries, pages } = await this.#gateway.read(this.#database, {
      keys: [keyOf(name)],
      scans: [scan],
      at: undefined,
    });
    if (pages[0]?.rest !== null)
      throw new TidemarkError("overloaded", `over ${scan.limit} are waiting for the lock ${quote(name)}`);
    return {
      at: at ?? 0,
      lock: entries[0] ?? undefined,
      queue: pages[0].entries.toSorted((a, b) => ticketOf(a) - ticketOf(b)),
    };
  }

  async #take(
    { name, holder }: Pick<HoldRequest, "name" | "holder">,
    lock: StoredEntry | undefined,
    heldBy: string | undefined,
  ): Promise<LockGrant> {
    const checks: Condition[] = [
      { kind: "version", key: keyOf(name), version: lock?.version ?? null },
      { kind: "exists", key: keyOf(name, holder) },
    ];
    if (heldBy !== undefined) checks.push({ kind: "version", key: heldBy, version: null });
    const taken = await this.#tryCommit(checks, [put(keyOf(name), holder, null)]);
    return taken ? this.#granted(taken.version, lock?.version ?? taken.version) : { granted: false };
  }

  /** The session makes the new holder's replicas catch up with all that earlier holders did. */
  #granted(fence: Timestamp, lastChange: Timestamp): LockGrant {
    return { granted: true, fence, session: encodeSession(advance(newSession(this.#database), [], lastChange)) };
  }

  #tryCommit(checks: Condition[], writes: Operation[]): Promise<CommitResult | undefined> {
    return this.#gateway.commit(this.#database, { id: undefined, checks, writes }).catch((error: unknown) => {
      if (error instanceof TidemarkError && error.code === "check_failed") return undefined;
      throw error;
    });
  }
}

function keyOf(name: string, holder?: string): string {
  return `.tidemark/lock/${encodeURIComponent(name)}${holder === undefined ? "" : `/${holder}`}`;
}

function put(key: string, value: unknown, ttlMs: number | null): Operation {
  return { op: "put", key, value: { format: "json", data: JSON.stringify(value) }, ttlMs };
}

/** A contender's place is the version at which it joined, which renewals carry forward as the value. */
function ticketOf({ value, version }: StoredEntry): Timestamp {
  return JSON.parse(value.data) ?? version;
}

function stillHeld(name: string, holder: string, fence: Timestamp): Condition[] {
  return [
    { kind: "version", key: keyOf(name), version: fence },
    { kind: "exists", key: keyOf(name, holder) },
  ];
}

function rethrow(name: string, error: unknown): never {
  if (!(error instanceof TidemarkError) || error.code !== "check_failed") throw error;
  throw new TidemarkError("check_failed", `the lease on the lock ${quote(name)} was lost`, { key: error.key });
}
