/** Time, randomness and logging. Protocol code has no other source of them, so a test can own all three. */
export interface Runtime {
  /** The local clock, in whole milliseconds. It may lag without bound, and may step back. */
  nowMs(): number;
  /** A clock that never steps, and whose zero means nothing. It may lag too, and may stand still while the machine sleeps. */
  monotonicMs(): number;
  /** Returns a function that cancels the timer. */
  setTimer(delayMs: number, callback: () => void): () => void;
  /** Uniform in [0, 1). */
  random(): number;
  /** A string that nobody else will ever make. */
  newId(): string;
  log(event: string, fields: Record<string, unknown>): void;
}

/** Returns a function that gives the whole milliseconds gone by since this call. Where the two clocks differ, it gives the more. */
export function startStopwatch(runtime: Runtime): () => number {
  const [wallMs, monotonicMs] = [runtime.nowMs(), runtime.monotonicMs()];
  return () => Math.max(runtime.nowMs() - wallMs, Math.ceil(runtime.monotonicMs() - monotonicMs));
}

/** Rejects with the signal's reason if it is aborted first. */
export function sleep(runtime: Runtime, delayMs: number, signal?: AbortSignal): Promise<void> {
  let cancel: () => void;
  const slept = new Promise<void>((resolve) => {
    cancel = runtime.setTimer(delayMs, resolve);
  });
  return signal === undefined ? slept : unlessAborted(slept, signal).finally(() => cancel());
}

/** Settles as `promise` does, unless the signal is aborted first. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) return promise;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** Settles as `promise` does, or gives undefined after `timeoutMs`. It leaves no timer behind. */
export function within<T>(runtime: Runtime, timeoutMs: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const cancel = runtime.setTimer(timeoutMs, () => resolve(undefined));
    promise.then(resolve, reject).finally(cancel);
  });
}

/**
 * Lets callers that ask in the same turn share one `load`, which starts after the last of them asked.
 * So none gets a result older than its question, and none waits on I/O that belongs to another request,
 * which the platform would cancel when that request ends.
 */
export function sharedWithinTurn<T>(load: () => Promise<T>): () => Promise<T> {
  let next: Promise<T> | undefined;
  return () => {
    next ??= Promise.resolve().then(() => {
      next = undefined;
      return load();
    });
    return next;
  };
}
