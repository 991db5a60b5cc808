import type { Answer, Pending } from "../model/messages.ts";
import { type Runtime, within } from "./runtime.ts";

/** Waits up to `parkMs` for some answers. Those that are not ready by then are `pending`, and their work goes on. */
export async function answerWithin(
  runtime: Runtime,
  parkMs: number,
  promised: readonly (Answer | Promise<Answer>)[],
  detail: string,
): Promise<(Answer | Pending)[]> {
  const answers = promised.map((answer) => (answer instanceof Promise ? { kind: "pending" as const, detail } : answer));
  const filled = promised.map(async (answer, index) => {
    answers[index] = await answer;
  });
  await within(runtime, parkMs, Promise.all(filled));
  return [...answers];
}
