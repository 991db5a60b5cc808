import { type ErrorBody, invalid, messageOf, quote, TidemarkError } from "../model/errors.ts";
import { NotSent, type Operations, type Transport } from "./transport.ts";

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

/** Only the POST routes carry keys, since a URL would swallow one such as `..`. */
const ROUTES: Record<keyof Operations, { method: string; path: string }> = {
  describe: { method: "GET", path: "" },
  configure: { method: "PUT", path: "" },
  read: { method: "POST", path: "/read" },
  commit: { method: "POST", path: "/commit" },
  renew: { method: "POST", path: "/renew" },
  release: { method: "POST", path: "/release" },
  status: { method: "GET", path: "/status" },
};

/** What Node calls a failure to connect. Other runtimes do not say, and there the request counts as lost. */
const CONNECT_ERRORS: readonly unknown[] = ["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN"];

export function httpTransport(url: string | URL, token: string, database: string, fetch: Fetch): Transport {
  const base = `${baseOf(url)}/v1/db/${database}`;
  if (typeof token !== "string" || !/^[\x20-\x7e]+$/.test(token.trim())) {
    throw invalid("token: expected a non-empty string of printable ASCII");
  }
  const headers = { authorization: `Bearer ${token.trim()}`, "content-type": "application/json" };

  return async (operation, body, signal) => {
    const { method, path } = ROUTES[operation];
    let response: Response;
    try {
      response = await fetch(base + path, { method, headers, body: body ?? null, signal, redirect: "manual" });
    } catch (error) {
      const cause = error instanceof Error ? error.cause : undefined;
      const code = cause instanceof Object && "code" in cause ? cause.code : undefined;
      if (CONNECT_ERRORS.includes(code)) throw new NotSent(`cannot connect to ${base}: ${code}`, { cause: error });
      throw new Error(`no answer from ${base}: ${messageOf(cause ?? error)}`, { cause: error });
    }
    return answerOf(response, base);
  };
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
  if (typeof body?.error?.code === "string") {
    const { code, message, key, id } = body.error;
    throw new TidemarkError(code, message, { key, id, retryAfterMs });
  }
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
