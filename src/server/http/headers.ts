import type { Context } from "hono";
import { invalid, quote } from "../../api/errors.ts";
import { checkUnit, type Timestamp } from "../../api/time.ts";
import type { HttpEnv } from "./context.ts";

export function timestampIn(c: Context<HttpEnv>, header: string): Timestamp | undefined {
  const text = c.req.header(header);
  if (text === undefined) return undefined;
  if (!/^\d{1,16}$/.test(text))
    throw invalid(`${header}: expected whole microseconds since the epoch, not ${quote(text)}`);
  return checkUnit(Number(text), header);
}

export function prefers(c: Context<HttpEnv>, preference: string): boolean {
  return (c.req.header("prefer") ?? "").split(",").some((given) => given.trim() === preference);
}
