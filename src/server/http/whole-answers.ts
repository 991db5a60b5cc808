/**
 * The routes whose answer may be too large to hold. A caller that prefers parts gets one, with the way to the next.
 * Any other gets the whole answer, as one JSON document that is fetched a part at a time while it is being sent.
 */

import type { Context } from "hono";
import { toUtf8 } from "../../api/bytes.ts";
import { LIMITS } from "../../api/limits.ts";
import { PREFER_PARTS } from "../../api/wire.ts";
import { readJson } from "./body.ts";
import type { Call, HttpEnv } from "./context.ts";
import { prefers } from "./headers.ts";

export async function answerChanges({ c, service }: Call): Promise<object> {
  const input = (await readJson(c)) as object;
  const first = await service.changes(input);
  const [event] = first.events;
  if (event?.isPartial === undefined || prefers(c, PREFER_PARTS)) return first;

  async function* changes(): AsyncGenerator<readonly unknown[]> {
    for (let page = first; ; page = await service.changes({ ...input, fromKey: page.fromKey })) {
      yield page.events[0]?.changes ?? [];
      if (page.fromKey === undefined) return;
    }
  }
  const { version } = event;
  return streamArray(c, `{"events":[{"version":${version},"changes":[`, changes(), `]}],"through":${version}}`);
}

export async function answerHistory({ c, service }: Call): Promise<object> {
  const input = (await readJson(c)) as { limit?: number };
  const first = await service.history(input);
  if (first.nextAt === undefined || prefers(c, PREFER_PARTS)) return first;

  async function* versions(): AsyncGenerator<readonly unknown[]> {
    let limit = input.limit ?? LIMITS.historyEntriesDefault;
    for (let page = first; ; page = await service.history({ ...input, at: page.nextAt, limit })) {
      yield page.versions;
      limit -= page.versions.length;
      if (page.nextAt === undefined) return;
    }
  }
  return streamArray(c, '{"versions":[', versions(), "]}");
}

/** A failure on the way breaks off the document, so that no reader can take it for complete. */
function streamArray(
  c: Context<HttpEnv>,
  head: string,
  parts: AsyncGenerator<readonly unknown[]>,
  tail: string,
): Response {
  let separator = "";
  const body = new ReadableStream<Uint8Array>({
    start: (controller) => controller.enqueue(toUtf8(head)),
    async pull(controller) {
      let part = await parts.next();
      while (!part.done && part.value.length === 0) part = await parts.next();
      controller.enqueue(toUtf8(part.done ? tail : separator + JSON.stringify(part.value).slice(1, -1)));
      separator = ",";
      if (part.done) controller.close();
    },
  });
  return c.body(body, 200, { "content-type": "application/json" });
}
