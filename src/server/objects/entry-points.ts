/** Wraps the methods of a user's class, so that each call of one passes the object's `CallGuard`. */

export type Method = (...args: unknown[]) => unknown;

export interface Call {
  readonly instance: object;
  readonly name: string;
  readonly method: Method;
  readonly args: unknown[];
  /** The function that was called, and so the last on the stack that is not the caller's. */
  readonly wrapper: Method;
}

export interface CallGuard {
  pass(call: Call): unknown;
}

const guards = new WeakMap<object, CallGuard>();
const methodsByPrototype = new WeakMap<object, ReadonlySet<string>>();

export function guard(instance: object, callGuard: CallGuard): void {
  guards.set(instance, callGuard);
}

/**
 * Gives a prototype a wrapper for each of its methods, inherited ones too, and returns their names. A proxy
 * of the instance would break private fields. A base class is left as it is, since other classes may share it.
 */
export function wrapMethods(prototype: object, except: readonly string[]): ReadonlySet<string> {
  const known = methodsByPrototype.get(prototype);
  if (known !== undefined) return known;
  const [seen, methods] = [new Set(["constructor", ...except]), new Set<string>()];
  for (let holder = prototype; holder !== Object.prototype && holder !== null; holder = Object.getPrototypeOf(holder)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (!seen.has(name) && typeof value === "function") {
        Object.defineProperty(prototype, name, { value: wrap(name, value), configurable: true, writable: true });
        methods.add(name);
      }
      seen.add(name);
    }
  }
  methodsByPrototype.set(prototype, methods);
  return methods;
}

function wrap(name: string, method: Method): Method {
  function wrapper(this: object, ...args: unknown[]): unknown {
    const callGuard = guards.get(this);
    return callGuard === undefined
      ? method.apply(this, args)
      : callGuard.pass({ instance: this, name, method, args, wrapper });
  }
  // A decorator may have marked the method with a property.
  return Object.defineProperties(Object.assign(wrapper, method), {
    name: { value: name },
    length: { value: method.length },
  });
}

/** The modules through which Cloudflare's plugins for Vitest and Vite pass every call to an object. */
const DEVELOPMENT_WRAPPERS = /cloudflare[:/]test-internal|runner-worker/;

interface StackTraces {
  stackTraceLimit: number;
  prepareStackTrace:
    | ((error: object, frames: { getFileName(): string | null; isAsync(): boolean }[]) => unknown)
    | undefined;
  captureStackTrace(holder: object, below: Method): void;
}

/**
 * Whether a call comes from the platform, and so can be answered with a promise. One that the object makes
 * itself, after an await, expects a value. Only the stack tells them apart, so ask only if the call has to wait.
 */
export function isFromOutside({ wrapper }: Call): boolean {
  const traces = Error as unknown as StackTraces;
  const { stackTraceLimit, prepareStackTrace } = traces;
  const holder: { stack?: unknown } = {};
  traces.stackTraceLimit = 1;
  traces.prepareStackTrace = (_, [caller]) =>
    caller === undefined || caller.isAsync() || DEVELOPMENT_WRAPPERS.test(caller.getFileName() ?? "");
  try {
    traces.captureStackTrace(holder, wrapper);
    return holder.stack === true;
  } finally {
    Object.assign(traces, { stackTraceLimit, prepareStackTrace });
  }
}
