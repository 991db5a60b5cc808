import { messageOf } from "../../api/errors.ts";

/** It is the default, but Cloudflare's Vitest integration turns it off. One request could then not wake another. */
const CAN_WAKE_OTHERS = Cloudflare.compatibilityFlags.handle_cross_request_promise_resolution === true;

/** It belongs to whichever request or object first asked. It is never accepted, so it keeps nothing running. */
let foreignSocket: WebSocket | undefined;

/**
 * Whether the code that is running may share calls with other requests of its isolate.
 *
 * A Durable Object may not. A commit that left in another's call would pass by the object's output gate, and apply
 * though the object's earlier writes were lost. Nor may a call inside `blockConcurrencyWhile` wait on others.
 *
 * A handler's `context` shows that it is a request. Without one there is no way to ask, but the platform refuses the use of another's I/O object in words that
 * differ between a request and a Durable Object. Only the words for a request give a yes, so if they ever change,
 * nothing is shared.
 */
export function mayShare(context?: object): boolean {
  if (!CAN_WAKE_OTHERS) return false;
  if (context !== undefined && "passThroughOnException" in context) return true;
  try {
    foreignSocket ??= new WebSocketPair()[0];
    // A bundler may drop a property read whose value is unused.
    Reflect.get(foreignSocket, "readyState");
    return false;
  } catch (error) {
    return messageOf(error).startsWith("Cannot perform I/O on behalf of a different request.");
  }
}
