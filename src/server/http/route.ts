import type * as z from "zod";
import type { Need } from "../access/grant.ts";
import type { Call } from "./context.ts";

/** JSON of some shape, or anything of some media types. */
export type Content = z.ZodType | readonly string[];

export interface Route {
  readonly method: "GET" | "PUT" | "POST" | "DELETE";
  readonly path: string;
  readonly summary: string;
  /** The least that a token needs. The service then checks the keys, and that a commit or a lock comes with `write`. */
  readonly need: Need;
  readonly query?: z.ZodObject;
  readonly headers?: readonly string[];
  readonly body?: Content;
  readonly answer: readonly Content[];
  /** Whatever is not a response is sent as JSON. */
  readonly handle: (call: Call) => Promise<object>;
}
