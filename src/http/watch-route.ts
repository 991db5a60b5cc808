/** A watch as server-sent events. Each event's id is its version, so `EventSource` resumes by itself. */
import { asTidemarkError } from "../gateway/service.ts";
import { toUtf8 } from "../model/bytes.ts";
import { invalid, quote } from "../model/errors.ts";
import type { WireChanges } from "../model/wire.ts";
import type { Call } from "./context.ts";

export async function watch(call: Call): Promise<Response> {
  const { c, service, query } = call;
  const resumed = c.req.header("last-event-id");
  if (resumed && !/^\d{1,16}$/.test(resumed)) throw invalid(`Last-Event-ID: expected a version, not ${quote(resumed)}`);
  // Asked for before the stream starts, so that a bad request gets its own status.
  const first = await service.changes({ ...query, after: resumed ? Number(resumed) : query.after, waitMs: 0 });
  return c.body(streamOf(call, first), 200, { "content-type": "text/event-stream" });
}

/** It polls only when the last page has been taken, so a slow reader holds one page and no more. */
function streamOf({ c, service, query }: Call, first: WireChanges): ReadableStream<Uint8Array> {
  let after = first.through;
  return new ReadableStream({
    start: (controller) => controller.enqueue(toUtf8(`retry: 1000\n${textOf(first)}`)),
    async pull(controller) {
      try {
        const page = await service.changes({ ...query, after });
        after = page.through;
        controller.enqueue(toUtf8(textOf(page)));
      } catch (thrown) {
        const error = asTidemarkError(c.env.host.runtime, thrown);
        // After a passing fault the caller only has to reconnect, which also renews the platform's budget of calls.
        if (!error.retryable) controller.enqueue(toUtf8(`event: error\ndata: ${JSON.stringify({ error })}\n\n`));
        controller.close();
      }
    },
  });
}

/** The last id moves the resume point past changes to other keys, and keeps a quiet connection alive. */
function textOf({ events, through }: WireChanges): string {
  return `${events.map((event) => `id: ${event.version}\ndata: ${JSON.stringify(event)}\n\n`).join("")}id: ${through}\n\n`;
}
