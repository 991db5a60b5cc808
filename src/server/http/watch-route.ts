/** A watch as server-sent events. Each event's id is where to resume after it, so `EventSource` resumes by itself. */

import { fromBase64, fromUtf8, toBase64Url, toUtf8 } from "../../api/bytes.ts";
import { invalid, quote } from "../../api/errors.ts";
import { checkUnit } from "../../api/time.ts";
import type { WireChanges, WireWatch } from "../../api/wire.ts";
import { asTidemarkError } from "../service.ts";
import type { Call } from "./context.ts";

export async function watch(call: Call): Promise<Response> {
  const { c, service, query } = call;
  const resumed = c.req.header("last-event-id");
  // Asked for before the stream starts, so that a bad request gets its own status.
  const first = await service.changes({ ...query, ...(resumed && positionOf(resumed)), waitMs: 0 });
  return c.body(streamOf(call, first), 200, { "content-type": "text/event-stream" });
}

/** It polls only when the last page has been taken, so a slow reader holds one page and no more. */
function streamOf({ c, service, query }: Call, first: WireChanges): ReadableStream<Uint8Array> {
  let { through: after, fromKey } = first;
  let isCancelled = false;
  return new ReadableStream({
    start: (controller) => controller.enqueue(toUtf8(`retry: 1000\n${textOf(first)}`)),
    cancel() {
      isCancelled = true;
    },
    async pull(controller) {
      try {
        const page = await service.changes({ ...query, after, fromKey });
        ({ through: after, fromKey } = page);
        controller.enqueue(toUtf8(textOf(page)));
      } catch (thrown) {
        if (isCancelled) return;
        const error = asTidemarkError(c.env.host.runtime, thrown);
        // After a passing fault the caller only has to reconnect, which also renews the platform's budget of calls.
        if (!error.retryable) controller.enqueue(toUtf8(`event: error\ndata: ${JSON.stringify({ error })}\n\n`));
        controller.close();
      }
    },
  });
}

/** The last id moves the resume point past changes to other keys, and keeps a quiet connection alive. */
function textOf({ events, through, fromKey }: WireChanges): string {
  const last = fromKey === undefined ? through : `${through}.${toBase64Url(toUtf8(fromKey))}`;
  const lines = events.map(
    (event) => `id: ${event.isPartial ? last : event.version}\ndata: ${JSON.stringify(event)}\n\n`,
  );
  return `${lines.join("")}id: ${last}\n\n`;
}

function positionOf(id: string): Pick<WireWatch, "after" | "fromKey"> {
  const [, after, encodedKey] = /^(\d{1,16})(?:\.([\w-]*))?$/.exec(id) ?? [];
  let fromKey: string | undefined;
  try {
    fromKey = encodedKey && fromUtf8(fromBase64(encodedKey));
  } catch {
    // It is refused below.
  }
  if (after === undefined || (fromKey === undefined) !== (encodedKey === undefined)) {
    throw invalid(`Last-Event-ID: expected a version, not ${quote(id)}`);
  }
  return { after: checkUnit(Number(after), "Last-Event-ID"), fromKey };
}
