import { TidemarkError } from "../model/errors.ts";
import { CLIENT } from "../model/limits.ts";
import type { WireChanges, WireWatch } from "../model/wire.ts";
import { backoffMs } from "../runtime/deadline.ts";
import { type Runtime, sleep } from "../runtime/runtime.ts";
import type { Channel } from "./channel.ts";
import { decodeChange, encodeTime } from "./encoding.ts";
import { checkOptions } from "./options.ts";
import type { WatchEvent, WatchOptions } from "./types.ts";

/** Starts at once, so that a watch with no `after` misses nothing while it waits to be iterated. */
export function watch<T>(
  channel: Channel,
  runtime: Runtime,
  options: WatchOptions,
): AsyncGenerator<WatchEvent<T>, void> {
  const { signal, after, ...target } = checkOptions(
    options,
    ["key", "prefix", "start", "end", "after", "signal"],
    "watch",
  );
  const first = channel.changes(
    { ...target, after: after === undefined ? after : encodeTime(after), waitMs: 0 },
    signal,
  );
  // Its failure is thrown by the iterator, if anybody asks.
  first.catch(() => {});

  /** Once it has been reached, the database is tried for as long as it takes. */
  async function poll(request: WireWatch): Promise<WireChanges> {
    for (let failures = 1; ; failures++) {
      try {
        return await channel.changes(request, signal);
      } catch (error) {
        if (signal?.aborted || !(error instanceof TidemarkError && error.retryable)) throw error;
        await sleep(runtime, backoffMs(runtime, CLIENT.resendBackoff, failures), signal);
      }
    }
  }

  return (async function* () {
    for (let page = await first; ; page = await poll({ ...target, after: page.through })) {
      for (const { version, changes } of page.events) {
        signal?.throwIfAborted();
        yield { version, changes: changes.map((change) => decodeChange<T>(change)) };
      }
    }
  })();
}
