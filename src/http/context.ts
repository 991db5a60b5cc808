import type { Context } from "hono";
import { Gateway, type GatewayMemory } from "../gateway/gateway.ts";
import { Service } from "../gateway/service.ts";
import { checkDatabaseName } from "../model/database-name.ts";
import type { Host } from "../runtime/host.ts";
import { placeOf } from "./place.ts";

/** What the HTTP API is served from. */
export interface Deployment {
  readonly rootToken: string | undefined;
  readonly host: Host;
  readonly memory: GatewayMemory;
}

export interface HttpEnv {
  Bindings: Deployment;
}

/** A gateway for this request alone, as calls in flight cannot be shared between requests. */
export function targetOf(
  c: Context<HttpEnv>,
  database: string = checkDatabaseName(c.req.param("db")),
): { database: string; gateway: Gateway; service: Service } {
  const { host, memory } = c.env;
  const gateway = new Gateway(host, memory, () => placeOf(c));
  return { database, gateway, service: new Service(gateway, host.runtime, database) };
}
