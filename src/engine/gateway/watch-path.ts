import type { WatchRequest } from "../../api/requests.ts";
import type { Timestamp } from "../../api/time.ts";
import { toWireChange } from "../../api/values.ts";
import type { WireChanges } from "../../api/wire.ts";
import { Deadline } from "../../runtime/deadline.ts";
import { sleep } from "../../runtime/runtime.ts";
import { readSynchronized } from "../host/clock.ts";
import type { Host } from "../host/host.ts";
import { RpcClient } from "../host/rpc-client.ts";
import type { Tuning } from "../host/tuning.ts";
import { piecesOf, shardAddress } from "../placement/layout.ts";
import { waitUntilPast } from "../time/commit-wait.ts";
import { refuseFuture } from "./future.ts";
import type { Route, Router } from "./router.ts";
import { refusalError, SetbackError } from "./setbacks.ts";
import { gatherPart, type Poll } from "./version-parts.ts";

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

  async poll(database: string, { span, after, fromKey, waitMs: givenMs }: WatchRequest): Promise<WireChanges> {
    const { runtime, clock, tuning } = this.#host;
    let reading = await readSynchronized(clock);
    // Every commit that has ended is below `earliest`, and every one that has yet to begin will be above it.
    if (after === undefined) return { events: [], through: reading.earliest };
    refuseFuture("after", after, reading);

    // Reading changes raises the floor past `after`. While that is in the future, every writer would wait for it.
    const aheadMs = Math.min(givenMs, Math.max(0, Math.ceil((after - reading.latest) / 1000)));
    if (aheadMs > 0) reading = await sleep(runtime, aheadMs).then(() => readSynchronized(clock));
    if (after > reading.latest) return { events: [], through: after, ...(fromKey !== undefined && { fromKey }) };

    const poll = { watch: runtime.newId(), span, after, stamp: reading.latest };
    const deadline = new Deadline(runtime, givenMs - aheadMs + tuning.callTimeoutMs);
    return this.#router.route({ database, stamp: after }, deadline, async (route) => {
      const waitMs = Math.max(0, deadline.remainingMs - tuning.callTimeoutMs);
      const stirredAt = fromKey === undefined ? await this.#await(route, poll, waitMs) : after + 1;
      if (stirredAt === undefined) return { events: [], through: after };
      const fresh = await readSynchronized(clock);
      const round = { ...poll, stamp: fresh.latest };
      const page =
        fromKey === undefined
          ? await gatherPage(route, round, Math.max(fresh.latest, stirredAt, after + 1), tuning)
          : await gatherPart(route, round, fromKey, tuning);
      const revealed = page.events.at(-1)?.version ?? 0;
      await waitUntilPast(this.#host, revealed, fresh, new Deadline(runtime, tuning.commitTimeoutMs));
      return page;
    });
  }

  /** Resolves with a time to read up to as soon as one shard is stirred, or with undefined once all are quiet. */
  #await({ layout }: Route, poll: Poll, waitMs: number): Promise<Timestamp | undefined> {
    const { runtime, tuning } = this.#host;
    const parkMs = waitMs + tuning.parkMs;
    const patient = { ...tuning, parkMs, callTimeoutMs: parkMs + tuning.parkMs };
    const rpc = new RpcClient({ ...this.#host, tuning: patient }, { lanes: false, isAlone: true });
    const deadline = new Deadline(runtime, parkMs);

    return new Promise<Timestamp | undefined>((resolve, reject) => {
      const asked = piecesOf(layout, poll.span).map(async ({ shard, span }) => {
        const answer = await rpc.ask(shardAddress(layout, shard), { kind: "await", ...poll, span, waitMs }, deadline);
        if (answer.kind === "setback") throw new SetbackError("watch", answer);
        if (answer.kind === "rejected") throw refusalError(answer.refusal);
        if (answer.kind === "stirred") resolve(answer.at);
      });
      Promise.all(asked).then(() => resolve(undefined), reject);
    }).finally(() => deadline.cancel());
  }
}

/** The whole versions up to `at` that fit in a page, or if not even the first does, that one. */
async function gatherPage(route: Route, poll: Poll, at: Timestamp, tuning: Tuning): Promise<WireChanges> {
  const { page, hasParts } = await gather(route, poll, { at, isAlone: false }, tuning);
  if (page.through > poll.after) return page;
  if (hasParts) return gatherPart(route, poll, undefined, tuning);
  return (await gather(route, poll, { at: poll.after + 1, isAlone: true }, tuning)).page;
}

/** Every change up to `at`, or up to where the first shard's share of the page ended. */
async function gather(
  { rpc, layout, deadline }: Route,
  poll: Poll,
  { at, isAlone }: { at: Timestamp; isAlone: boolean },
  { watchPageBytes }: Tuning,
): Promise<{ page: WireChanges; hasParts: boolean }> {
  const pieces = piecesOf(layout, poll.span);
  const maxBytes = Math.floor(watchPageBytes / pieces.length);
  const pages = await Promise.all(
    pieces.map(async ({ shard, span }) => {
      const message = { kind: "changes", ...poll, span, at, maxBytes, isAlone } as const;
      const answer = await rpc.ask(shardAddress(layout, shard), message, deadline);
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
  const events = Array.from(byVersion, ([version, some]) => ({ version, changes: some.map(toWireChange) }));
  const hasParts = pages.every((page) => page.through > through || page.hasParts);
  return { page: { events, through }, hasParts };
}
