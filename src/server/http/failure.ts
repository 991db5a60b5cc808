import type { Context } from "hono";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import type { TidemarkError } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import type { HttpEnv } from "./context.ts";

export function failure(c: Context<HttpEnv>, error: TidemarkError, extra: object = {}): Response {
  if (error.status === 429 || error.status === 503) c.header("retry-after", String(LIMITS.retryAfterMs / 1000));
  if (error.status === 401) c.header("www-authenticate", "Bearer");
  return c.json({ error, ...extra }, error.status as ContentfulStatusCode);
}
