/**
 * Sends the items of many requests in one call. They leave at once unless a call is in flight. Then they wait for it to
 * end, or for `waitMs`, which is also what Tidemark does.
 */
export class SharedCalls {
  #send;
  #waitMs;
  #inFlight = 0;
  #waiting;

  /** `send` takes a list of items, and resolves to one answer for them all. */
  constructor(send, waitMs) {
    this.#send = send;
    this.#waitMs = waitMs;
  }

  /** A request must not await another's promise, so each item has its own. */
  call(item) {
    return new Promise((resolve, reject) => {
      const call = { item, resolve, reject };
      if (this.#waiting !== undefined) this.#waiting.calls.push(call);
      else if (this.#inFlight === 0) this.#leave([call]);
      else this.#wait([call]);
    });
  }

  async #wait(calls) {
    const { promise: isDue, resolve: wake } = Promise.withResolvers();
    const timer = setTimeout(wake, this.#waitMs);
    this.#waiting = { calls, wake };
    await isDue;
    clearTimeout(timer);
    this.#waiting = undefined;
    await this.#leave(calls);
  }

  async #leave(calls) {
    this.#inFlight++;
    try {
      const answer = await this.#send(calls.map(({ item }) => item));
      for (const { resolve } of calls) resolve(answer);
    } catch (error) {
      for (const { reject } of calls) reject(error);
    }
    this.#inFlight--;
    this.#waiting?.wake();
  }
}
