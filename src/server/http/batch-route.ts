import { toUtf8 } from "../../api/bytes.ts";
import { parseExactJson } from "../../api/json.ts";
import { JSON_LINES } from "../../api/wire.ts";
import { readText } from "./body.ts";
import type { Call } from "./context.ts";

/** Answers a batch whole, or if the caller accepts JSON lines, each request as it ends, so that a slow one holds up no other. */
export async function answerBatch({ c, service }: Call): Promise<Response> {
  const text = await readText(c);
  // Parsing a batch only to refuse each request in it would cost an overloaded gateway most of its time.
  // But one that may hold the commit of a pessimistic transaction has to be looked into.
  if (!text.includes('"transaction"')) c.env.memory.admission.probe(c.env.host);
  const input = parseExactJson(text);
  if (!c.req.header("accept")?.includes(JSON_LINES)) return c.json(await service.batch(input));

  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const writer = writable.getWriter();
  // Writing fails only if the caller has gone, and then there is nobody to tell.
  const ignore = (): void => {};
  let lines = "";
  const flush = (): void => {
    if (lines !== "") writer.write(toUtf8(lines)).catch(ignore);
    lines = "";
  };
  const finished = service.streamBatch(input, (index, response) => {
    if (lines === "") queueMicrotask(flush);
    lines += `${JSON.stringify({ index, ...response })}\n`;
  });
  finished
    .then(flush)
    .finally(() => writer.close())
    .catch(ignore);
  return c.body(readable, 200, { "content-type": JSON_LINES });
}
