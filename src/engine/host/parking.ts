import type { Runtime } from "../../runtime/runtime.ts";
import type { Pending } from "../messages/common.ts";
import type { Answer } from "../messages/protocol.ts";

/** The least time that the first answer of a batch waits for the rest. */
const LEAST_GRACE_MS = 50;

/**
 * Waits up to `parkMs` for some answers. Those that are not ready by then are `pending`, and their work goes on.
 * Once one is ready, the rest get as long again as it took, so that one which is stuck does not hold up many.
 */
export function answerWithin(
  runtime: Runtime,
  parkMs: number,
  promised: readonly (Answer | Promise<Answer>)[],
  detail: string,
): Promise<(Answer | Pending)[]> {
  const answers = promised.map((answer) => (answer instanceof Promise ? { kind: "pending" as const, detail } : answer));
  let missing = promised.filter((answer) => answer instanceof Promise).length;
  if (missing === 0) return Promise.resolve(answers);

  const startMs = runtime.nowMs();
  return new Promise((resolve, reject) => {
    const cancels = [runtime.setTimer(parkMs, finish)];
    function finish(): void {
      for (const cancel of cancels) cancel();
      missing = 0;
      resolve([...answers]);
    }
    for (const [index, answer] of promised.entries()) {
      if (!(answer instanceof Promise)) continue;
      answer.then((ready) => {
        if (missing === 0) return;
        answers[index] = ready;
        if (--missing === 0) finish();
        else if (cancels.length === 1)
          cancels.push(runtime.setTimer(Math.max(LEAST_GRACE_MS, runtime.nowMs() - startMs), finish));
      }, reject);
    }
  });
}
