import type { Context } from "hono";
import type { Gateway, GatewayMemory } from "../../engine/gateway/gateway.ts";
import type { Host } from "../../engine/host/host.ts";
import type { Grant } from "../access/grant.ts";
import type { Keyring } from "../access/keyring.ts";
import type { Service } from "../service.ts";

/** What the HTTP API is served from. */
export interface Deployment {
  readonly keyring: Keyring;
  /** The origins whose pages may call it, or "*". */
  readonly corsOrigins: readonly string[];
  readonly host: Host;
  readonly memory: GatewayMemory;
}

export interface HttpEnv {
  Bindings: Deployment;
  Variables: { grant: Grant; gateway: Gateway | undefined };
}

/** A request that has been let in. Its gateway is for it alone, as calls in flight cannot be shared between requests. */
export interface Call {
  readonly c: Context<HttpEnv>;
  /** Empty outside `/v1/db/{db}`. */
  readonly database: string;
  readonly gateway: Gateway;
  readonly service: Service;
  readonly query: Record<string, unknown>;
}
