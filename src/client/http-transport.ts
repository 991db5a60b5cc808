import type { Deferral } from "../api/deferred-refusal.ts";
import { DeferredRefusal } from "../api/deferred-refusal.ts";
import { type ErrorBody, invalid, messageOf, quote, TidemarkError } from "../api/errors.ts";
import { propertyOf } from "../api/realms.ts";
import {
  type BatchResponse,
  FIRST_SENT_HEADER,
  JSON_LINES,
  PREFER_DEFERRED_WAIT,
  PREFER_PARTS,
  REGION_HEADER,
  type Region,
} from "../api/wire.ts";
import type { RequestHints } from "./transport.ts";
import { Interrupted, NotSent, type Operations, type Transport } from "./transport.ts";

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

/** Paths outside `/v1` are under the database's own. Only the POST routes carry keys, since a URL would swallow one such as `..`. */
const ROUTES: Record<keyof Operations, { method: string; path: string; prefer?: string }> = {
  describe: { method: "GET", path: "" },
  configure: { method: "PUT", path: "" },
  read: { method: "POST", path: "/read" },
  commit: { method: "POST", path: "/commit" },
  renew: { method: "POST", path: "/renew" },
  release: { method: "POST", path: "/release" },
  status: { method: "GET", path: "/status" },
  split: { method: "POST", path: "/shards/split" },
  merge: { method: "POST", path: "/shards/merge" },
  move: { method: "POST", path: "/shards/move" },
  drop: { method: "DELETE", path: "" },
  databases: { method: "GET", path: "/v1/db" },
  time: { method: "GET", path: "/v1/time" },
  acquireLock: { method: "POST", path: "/locks/acquire" },
  renewLock: { method: "POST", path: "/locks/renew" },
  releaseLock: { method: "POST", path: "/locks/release" },
  changes: { method: "POST", path: "/changes", prefer: PREFER_PARTS },
  history: { method: "POST", path: "/history", prefer: PREFER_PARTS },
  hold: { method: "POST", path: "/holds" },
  token: { method: "POST", path: "/tokens" },
};

/** What Node calls a failure to connect. Other runtimes do not say, and there the request counts as lost. */
const CONNECT_ERRORS: readonly unknown[] = ["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN"];

export interface HttpLink {
  readonly send: Transport;
  /** Resolves when the last response has come. It rejects as `send` does. */
  sendBatch(
    body: string,
    signal: AbortSignal,
    hints: RequestHints,
    onResponse: (index: number, response: BatchResponse) => void,
  ): Promise<void>;
}

export function httpLink(url: string | URL, token: string, database: string, fetch: Fetch, region?: Region): HttpLink {
  const origin = baseOf(url);
  const base = `${origin}/v1/db/${database}`;
  if (typeof token !== "string" || !/^[\x20-\x7e]+$/.test(token.trim())) {
    throw invalid("token: expected a non-empty string of printable ASCII");
  }
  const headersFor = ({ firstSentAt, mayDeferWait }: RequestHints): Record<string, string> => ({
    authorization: `Bearer ${token.trim()}`,
    "content-type": "application/json",
    ...(region && { [REGION_HEADER]: region }),
    ...(firstSentAt !== undefined && { [FIRST_SENT_HEADER]: String(firstSentAt) }),
    ...(mayDeferWait && { prefer: PREFER_DEFERRED_WAIT }),
  });

  const uncached = uncachedInit(origin);

  async function request(address: string, init: RequestInit): Promise<Response> {
    try {
      return await fetch(address, { redirect: "manual", ...uncached, ...init });
    } catch (error) {
      // Next.js throws from `fetch` to say that a page cannot be built ahead of time, and has to see that very error.
      if (typeof propertyOf(error, "digest") === "string")
        throw new Interrupted("fetch was interrupted", { cause: error });
      const cause = propertyOf(error, "cause");
      const code = propertyOf(cause, "code");
      if (CONNECT_ERRORS.includes(code)) throw new NotSent(`cannot connect to ${base}: ${code}`, { cause: error });
      throw new Error(`no answer from ${base}: ${messageOf(cause ?? error)}`, { cause: error });
    }
  }

  return {
    async send(operation, body, signal, hints = {}) {
      const { method, path, prefer } = ROUTES[operation];
      const address = (path.startsWith("/v1/") ? origin : base) + path;
      const init = { method, headers: { ...headersFor(hints), ...(prefer && { prefer }) }, signal };
      if (method === "POST" || method === "PUT")
        return answerOf(await request(address, { ...init, body: body ?? null }), base);
      const query = new URLSearchParams(JSON.parse(body ?? "{}")).toString();
      return answerOf(await request(query === "" ? address : `${address}?${query}`, init), base);
    },
    async sendBatch(body, signal, hints, onResponse) {
      const response = await request(`${base}/batch`, {
        method: "POST",
        headers: { ...headersFor(hints), accept: JSON_LINES },
        body,
        signal,
      });
      if (response.ok && response.body !== null && response.headers.get("content-type")?.includes(JSON_LINES)) {
        return readLines(response.body, (line) => {
          const item: BatchResponse & { index: number } = JSON.parse(line);
          onResponse(item.index, item);
        });
      }
      const { responses = [] } = (await answerOf(response, base)) as { responses?: BatchResponse[] };
      for (const [index, item] of responses.entries()) onResponse(index, item);
    },
  };
}

/** A framework's `fetch` may cache even a POST. A Worker with a compatibility date before 2024-11-11 throws at the option. */
function uncachedInit(url: string): RequestInit {
  const init = { cache: "no-store" } as const;
  try {
    new Request(url, init);
    return init;
  } catch (error) {
    return /cache/i.test(messageOf(error)) ? {} : init;
  }
}

/** A last line with no end was cut short, and is dropped. */
async function readLines(stream: ReadableStream<Uint8Array>, onLine: (line: string) => void): Promise<void> {
  const reader = stream.getReader();
  const decoder = new TextDecoder();
  let unfinished = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = decoder.decode(chunk.value, { stream: true }).split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? "";
    for (const line of lines) onLine(line);
  }
}

export function errorOf(body: ErrorBody & Partial<Deferral>, retryAfterMs: number | undefined): TidemarkError {
  const { code, message, key, id, deferred, session = "" } = body;
  if (code === "check_failed" && deferred !== undefined) return new DeferredRefusal(body, { deferred, session });
  return new TidemarkError(code, message, { key, id, retryAfterMs });
}

export function baseOf(url: string | URL): string {
  const parsed = URL.canParse(String(url)) ? new URL(url) : undefined;
  if (parsed === undefined || !/^https?:$/.test(parsed.protocol)) {
    throw invalid(`url: ${quote(String(url))} is not an http or https URL`);
  }
  return parsed.origin + parsed.pathname.replace(/\/$/, "");
}

async function answerOf(response: Response, base: string): Promise<unknown> {
  const text = await response.text();
  const body = parseObject(text);
  if (response.ok && body !== undefined) return body;

  const retryAfterMs = 1000 * Number(response.headers.get("retry-after")) || undefined;
  if (typeof body?.error?.code === "string") throw errorOf(body.error, retryAfterMs);
  // Something between here and Tidemark answered. Short of a refusal, that says nothing of what Tidemark did.
  const message = `${base} answered ${response.status} ${quote(text)}, which is not from Tidemark`;
  if (response.status === 429) throw new TidemarkError("overloaded", message, { retryAfterMs });
  const isRefusal = response.status >= 300 && response.status < 500 && response.status !== 408;
  throw isRefusal ? invalid(`url: ${message}`) : new Error(message);
}

function parseObject(text: string): { error?: ErrorBody } | undefined {
  try {
    const parsed = JSON.parse(text);
    return typeof parsed === "object" && parsed !== null ? parsed : undefined;
  } catch {
    return undefined;
  }
}
