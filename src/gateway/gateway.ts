import { outcomeUnknown, overLimit, TidemarkError } from "../model/errors.ts";
import { LIMITS } from "../model/limits.ts";
import {
  type CommitRequest,
  type Holdings,
  type Locking,
  type ReadRequest,
  type ReadResult,
  toCommitResult,
  workBytes,
} from "../model/requests.ts";
import type { Timestamp } from "../model/time.ts";
import type { CommitResult } from "../model/wire.ts";
import { Courier } from "../runtime/courier.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { Host } from "../runtime/host.ts";
import { sleep } from "../runtime/runtime.ts";
import { waitUntilPast } from "../time/commit-wait.ts";
import { readSynchronized } from "../time/reading.ts";
import { Administration } from "./administration.ts";
import { Admission } from "./admission.ts";
import { Carpool } from "./carpool.ts";
import { type ClockFaults, watchClocks } from "./clock-watch.ts";
import { CommitPath } from "./commit-path.ts";
import { refuseFuture } from "./future.ts";
import { acquire, isUnchanged, notify } from "./locking.ts";
import { type LayoutCache, Router } from "./router.ts";
import { refusalError } from "./setbacks.ts";
import { SnapshotRead } from "./snapshot-read.ts";
import { WatchPath } from "./watch-path.ts";

/** What the gateways of one isolate keep between requests. None of it is needed for correctness. */
export interface GatewayMemory {
  readonly layouts: LayoutCache;
  readonly clockFaults: ClockFaults;
  readonly admission: Admission;
  readonly carpool: Carpool;
}

export function newGatewayMemory(): GatewayMemory {
  return { layouts: new Map(), clockFaults: { count: 0 }, admission: new Admission(), carpool: new Carpool() };
}

/** Stamps, routes and retries validated requests, and holds each answer until the versions it reveals have passed. */
export class Gateway {
  readonly admin: Administration;
  readonly watches: WatchPath;
  readonly #host: Host;
  readonly #courier: Courier;
  readonly #router: Router;
  readonly #commits: CommitPath;
  readonly #admission: Admission;

  constructor(host: Host, memory: GatewayMemory) {
    this.#host = watchClocks(host, memory.clockFaults);
    this.#admission = memory.admission;
    this.#courier = new Courier(this.#host, { lanes: false });
    this.#router = new Router(this.#host, this.#courier, memory.layouts);
    this.#commits = new CommitPath(this.#host, this.#courier, this.#router);
    this.admin = new Administration(this.#host, this.#courier, this.#router);
    this.watches = new WatchPath(this.#host, this.#router);
  }

  async read(database: string, request: ReadRequest, maxBytes: number = LIMITS.answerBytes): Promise<ReadResult> {
    const leave = this.#admission.enter(this.#host, 1, 0);
    return this.#read(database, request, maxBytes).finally(leave);
  }

  async commit(database: string, request: CommitRequest): Promise<CommitResult> {
    // A commit that frees locks gets more room, as those that fill the gateway may all be waiting for it.
    const leave = this.#admission.enter(this.#host, 1, workBytes(request), request.owner ? 2 : 1);
    return this.#commit(database, request).finally(leave);
  }

  notify(database: string, held: Holdings, kind: "renew" | "release"): Promise<void> {
    const deadline = new Deadline(this.#host.runtime, LIMITS.leaseMs / 4);
    return this.#router.route({ database, stamp: null }, deadline, (route) => notify(route, held, kind));
  }

  async #read(database: string, request: ReadRequest, maxBytes: number): Promise<ReadResult> {
    const { runtime, clock, tuning } = this.#host;
    const deadline = new Deadline(runtime, tuning.requestTimeoutMs);
    const gathering = new Deadline(runtime, tuning.commitTimeoutMs);
    const changedAt = request.locking ? await this.#lock(database, request.locking, gathering) : 0;
    const reading = await readSynchronized(clock);
    const stamp = reading.latest;
    const since = request.at ?? stamp;
    refuseFuture("at", since, reading);
    // Raising floors into the future would make every writer wait for it. The reader waits instead.
    if (since > stamp) await sleep(runtime, Math.ceil((since - stamp) / 1000));

    const { result, revealed } = await this.#router.route({ database, stamp }, gathering, async (route) => {
      let at = since;
      if (request.locking && changedAt > since) {
        const later = Math.max(stamp, changedAt);
        const isFirst = request.at === undefined;
        if (isFirst || (await isUnchanged(route, request.locking.held, { since, stamp, at: later }))) at = later;
      }
      const read = new SnapshotRead(this.#courier, { layout: route.layout, stamp, at, deadline: gathering });
      return { result: await read.run(request, maxBytes), revealed: read.revealed };
    });
    await waitUntilPast(this.#host, revealed, reading, deadline);
    if ("neededBytes" in result) {
      throw new TidemarkError("too_large", overLimit("the answer", result.neededBytes, maxBytes, "or more bytes"));
    }
    return result;
  }

  async #commit(database: string, request: CommitRequest): Promise<CommitResult> {
    const deadline = new Deadline(this.#host.runtime, this.#host.tuning.requestTimeoutMs);
    const reading = await readSynchronized(this.#host.clock);
    for (const [index, check] of request.checks.entries()) {
      if (check.kind === "unchanged") refuseFuture(`checks[${index}].unchangedSince`, check.since, reading);
    }

    const ticket = this.#commits.ticketFor(request, reading.latest);
    const outcome = await this.#commits.settle(database, ticket, request);
    try {
      await waitUntilPast(this.#host, outcome.at, reading, deadline);
    } catch (error) {
      throw outcomeUnknown(ticket.id, error);
    }
    if (outcome.kind === "refused") throw refusalError(outcome.refusal);
    return toCommitResult(outcome.at, outcome.sums, request.writes.length);
  }

  #lock(database: string, locking: Locking, deadline: Deadline): Promise<Timestamp> {
    const request = this.#host.runtime.newId();
    return this.#router.route({ database, stamp: locking.held.age }, deadline, (route) =>
      acquire(route, request, locking),
    );
  }
}
