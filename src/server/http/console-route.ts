import type { Context } from "hono";
import { PAGE, POLICY } from "../console/page.generated.ts";
import type { HttpEnv } from "./context.ts";

/** A browser cannot send a token with a page load. So the page is the same for all, and asks for one before it can show anything. */
export function consolePage(c: Context<HttpEnv>): Response {
  c.env.keyring.requireSetUp();
  return c.html(PAGE, 200, { "content-security-policy": POLICY, "referrer-policy": "no-referrer" });
}
