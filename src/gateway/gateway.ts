import { outcomeUnknown, overLimit, TidemarkError } from "../model/errors.ts";
import { LIMITS } from "../model/limits.ts";
import { type CommitRequest, type ReadRequest, type ReadResult, toCommitResult } from "../model/requests.ts";
import { micros, type Timestamp } from "../model/time.ts";
import type { CommitResult, DatabaseInfo, DatabaseOptions } from "../model/wire.ts";
import { describeLayout } from "../placement/layout.ts";
import { Courier } from "../runtime/courier.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { Host } from "../runtime/host.ts";
import { sleep } from "../runtime/runtime.ts";
import { waitUntilPast } from "../time/commit-wait.ts";
import { type Reading, readSynchronized } from "../time/reading.ts";
import { type ClockFaults, watchClocks } from "./clock-watch.ts";
import { CommitPath } from "./commit-path.ts";
import { type LayoutCache, Router } from "./router.ts";
import { refusalError } from "./setbacks.ts";
import { SnapshotRead } from "./snapshot-read.ts";

/** What the gateways of one isolate keep between requests. None of it is needed for correctness. */
export interface GatewayMemory {
  readonly layouts: LayoutCache;
  readonly clockFaults: ClockFaults;
}

export function newGatewayMemory(): GatewayMemory {
  return { layouts: new Map(), clockFaults: { count: 0 } };
}

/** Stamps, routes and retries validated requests, and holds each answer until the versions it reveals have passed. */
export class Gateway {
  readonly #host: Host;
  readonly #courier: Courier;
  readonly #router: Router;
  readonly #commits: CommitPath;

  constructor(host: Host, memory: GatewayMemory) {
    this.#host = watchClocks(host, memory.clockFaults);
    this.#courier = new Courier(this.#host, { lanes: false });
    this.#router = new Router(this.#host, this.#courier, memory.layouts);
    this.#commits = new CommitPath(this.#host, this.#courier, this.#router);
  }

  /** Describes a database, after making it or applying `options` as needed. */
  async open(database: string, options: DatabaseOptions | null): Promise<DatabaseInfo> {
    return describeLayout(await this.#router.open(database, options, this.#host.tuning.commitTimeoutMs));
  }

  async read(database: string, request: ReadRequest, maxBytes: number = LIMITS.answerBytes): Promise<ReadResult> {
    const { runtime, clock, tuning } = this.#host;
    const deadline = new Deadline(runtime, tuning.requestTimeoutMs);
    const gathering = new Deadline(runtime, tuning.commitTimeoutMs);
    const reading = await readSynchronized(clock);
    const stamp = reading.latest;
    const at = request.at ?? stamp;
    refuseFuture("at", at, reading);
    // Raising floors into the future would make every writer wait for it. The reader waits instead.
    if (at > stamp) await sleep(runtime, Math.ceil((at - stamp) / 1000));

    const { result, revealed } = await this.#router.route(database, gathering, async (layout) => {
      const read = new SnapshotRead(this.#courier, { layout, stamp, at, deadline: gathering });
      return { result: await read.run(request, maxBytes), revealed: read.revealed };
    });
    await waitUntilPast(this.#host, revealed, reading, deadline);
    if ("neededBytes" in result) {
      throw new TidemarkError("too_large", overLimit("the answer", result.neededBytes, maxBytes, "or more bytes"));
    }
    return result;
  }

  async commit(database: string, request: CommitRequest): Promise<CommitResult> {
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
}

function refuseFuture(field: string, timestamp: Timestamp, { latest }: Reading): void {
  if (timestamp <= latest + micros(LIMITS.clockLeadMs)) return;
  const aheadMs = Math.round((timestamp - latest) / 1000);
  throw new TidemarkError(
    "timestamp_in_future",
    `${field}: ${timestamp} is ${aheadMs} ms in the future, over the limit of ${LIMITS.clockLeadMs}`,
  );
}
