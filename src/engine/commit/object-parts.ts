/** What a coordinator does differently for a commit that has a user's own objects among its parts. */
import { assert } from "../../api/assert.ts";
import { messageOf } from "../../api/errors.ts";
import { within } from "../../runtime/runtime.ts";
import { readSynchronized } from "../host/clock.ts";
import type { Host } from "../host/host.ts";
import type { RunMessage } from "../messages/commit.ts";
import { type Address, setback } from "../messages/common.ts";
import { timedClock } from "../time/timed-clock.ts";
import { tally, type Verdict, type Votes } from "./tally.ts";

/** Undefined if there are none. An object is no site: its owner may erase it, and a ballot that it had promised would go too. */
export function objectsOf({ parts }: Pick<RunMessage, "parts">): Address[] | undefined {
  const objects = parts.filter(({ view }) => view !== undefined).map(({ shard }) => shard);
  return objects.length > 0 ? objects : undefined;
}

/**
 * The verdict once all have voted yes, with a version from a clock that is read after the last vote.
 *
 * A read at a shard raises its floor, and so comes before any later vote. An ordinary call has no timestamp to raise one to.
 * With the commit's own stamp, the commit could take effect before a call that found the object still without it.
 */
export async function tallyWithObjects(
  host: Host,
  { ticket, parts }: Pick<RunMessage, "ticket" | "parts">,
  votes: Votes,
): Promise<Verdict> {
  const reading = await readSynchronized(timedClock(host)).catch(messageOf);
  if (typeof reading === "string") return setback("clock", `a coordinator cannot tell the time: ${reading}`);
  // No shard refuses a decision, so this is all that keeps a fast clock from raising their floors for hours.
  if (reading.latest > ticket.deadline)
    return setback("too_late", "the votes came after the deadline, or a clock is wrong");
  const verdict = tally(parts, votes, reading.latest);
  assert(verdict !== undefined, "every vote is in");
  return verdict;
}

/** Counts the objects that have applied a commit. */
export class Applications {
  readonly #all = Promise.withResolvers<boolean>();
  #missing: number;

  constructor(objects: readonly Address[]) {
    this.#missing = objects.length;
  }

  note(hasApplied: boolean): void {
    if (!hasApplied || --this.#missing === 0) this.#all.resolve(hasApplied);
  }

  /** Whether they all do so soon. If they do not, the gateway waits for them itself. */
  async wait({ runtime, tuning }: Host): Promise<boolean> {
    return (await within(runtime, tuning.parkMs / 2, this.#all.promise)) ?? false;
  }
}
