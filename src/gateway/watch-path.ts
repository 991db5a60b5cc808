import type { Span } from "../model/keys.ts";
import { LIMITS } from "../model/limits.ts";
import type { WatchRequest } from "../model/requests.ts";
import type { Timestamp } from "../model/time.ts";
import { toWireChange } from "../model/values.ts";
import type { WireChanges } from "../model/wire.ts";
import { piecesOf, shardAddress } from "../placement/layout.ts";
import { Courier } from "../runtime/courier.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { Host } from "../runtime/host.ts";
import { waitUntilPast } from "../time/commit-wait.ts";
import { readSynchronized } from "../time/reading.ts";
import { refuseFuture } from "./future.ts";
import type { Route, Router } from "./router.ts";
import { refusalError, SetbackError } from "./setbacks.ts";

interface Poll {
  /** Names this poll's place at each shard, so that asking for the changes ends its wait there. */
  readonly watch: string;
  readonly span: Span;
  readonly after: Timestamp;
  readonly stamp: Timestamp;
}

/**
 * One long poll of a watch. It waits, at no cost in writes, until some shard has a change. Then it has every
 * shard settle a time, as for a snapshot, and gives all the changes up to that. It keeps nothing: the caller
 * asks for the next page when it is ready for one.
 */
export class WatchPath {
  readonly #host: Host;
  readonly #router: Router;

  constructor(host: Host, router: Router) {
    this.#host = host;
    this.#router = router;
  }

  async poll(database: string, { span, after, waitMs }: WatchRequest): Promise<WireChanges> {
    const { runtime, clock, tuning } = this.#host;
    const reading = await readSynchronized(clock);
    // Every commit that has ended is below `earliest`, and every one that has yet to begin will be above it.
    if (after === undefined) return { events: [], through: reading.earliest };
    refuseFuture("after", after, reading);

    const poll = { watch: runtime.newId(), span, after, stamp: reading.latest };
    const deadline = new Deadline(runtime, waitMs + tuning.callTimeoutMs);
    return this.#router.route({ database, stamp: after }, deadline, async (route) => {
      const stirredAt = await this.#await(route, poll, Math.max(0, deadline.remainingMs - tuning.callTimeoutMs));
      if (stirredAt === undefined) return { events: [], through: after };
      const fresh = await readSynchronized(clock);
      const at = Math.max(fresh.latest, stirredAt, after + 1);
      const round = { ...poll, stamp: fresh.latest };
      let page = await gather(route, round, at, false);
      if (page.through === after) page = await gather(route, round, after + 1, true);
      await waitUntilPast(
        this.#host,
        page.events.at(-1)?.version ?? 0,
        fresh,
        new Deadline(runtime, tuning.commitTimeoutMs),
      );
      return page;
    });
  }

  /** Resolves with a time to read up to as soon as one shard is stirred, or with undefined once all are quiet. */
  #await({ layout }: Route, poll: Poll, waitMs: number): Promise<Timestamp | undefined> {
    const { runtime, tuning } = this.#host;
    const parkMs = waitMs + tuning.parkMs;
    const patient = { ...tuning, parkMs, callTimeoutMs: parkMs + tuning.parkMs };
    const courier = new Courier({ ...this.#host, tuning: patient }, { lanes: false, isAlone: true });
    const deadline = new Deadline(runtime, parkMs);

    return new Promise<Timestamp | undefined>((resolve, reject) => {
      const asked = piecesOf(layout, poll.span).map(async ({ shard, span }) => {
        const answer = await courier.ask(
          shardAddress(layout, shard),
          { kind: "await", ...poll, span, waitMs },
          deadline,
        );
        if (answer.kind === "setback") throw new SetbackError("watch", answer);
        if (answer.kind === "rejected") throw refusalError(answer.refusal);
        if (answer.kind === "stirred") resolve(answer.at);
      });
      Promise.all(asked).then(() => resolve(undefined), reject);
    }).finally(() => deadline.cancel());
  }
}

/** Every change up to `at`, or up to where the first shard's share of the page ended. */
async function gather(
  { courier, layout, deadline }: Route,
  poll: Poll,
  at: Timestamp,
  isAlone: boolean,
): Promise<WireChanges> {
  const pieces = piecesOf(layout, poll.span);
  const maxBytes = Math.floor(LIMITS.watchPageBytes / pieces.length);
  const pages = await Promise.all(
    pieces.map(async ({ shard, span }) => {
      const message = { kind: "changes", ...poll, span, at, maxBytes, isAlone } as const;
      const answer = await courier.ask(shardAddress(layout, shard), message, deadline);
      if (answer.kind === "setback") throw new SetbackError("watch", answer);
      if (answer.kind === "rejected") throw refusalError(answer.refusal);
      return answer;
    }),
  );
  const through = Math.min(at, ...pages.map((page) => page.through));
  // The shards are in key order and the sort is stable, so each version's changes are too.
  const changes = pages.flatMap((page) => page.changes.filter(({ version }) => version <= through));
  const byVersion = Map.groupBy(
    changes.sort((a, b) => a.version - b.version),
    ({ version }) => version,
  );
  return {
    events: Array.from(byVersion, ([version, some]) => ({ version, changes: some.map(toWireChange) })),
    through,
  };
}
