import { waitUntil } from "cloudflare:workers";
import { withGroups } from "../../engine/gateway/gateway.ts";
import { systemRuntime as runtime } from "../../runtime/system.ts";
import { app } from "../http/app.ts";
import { asTidemarkError } from "../service.ts";
import { objectNetwork } from "./bindings.ts";
import { isolateOf } from "./isolate.ts";

/** It is the default, but Cloudflare's Vitest integration turns it off. One request could then not wake another. */
const MAY_SHARE_CALLS = Cloudflare.compatibilityFlags.handle_cross_request_promise_resolution === true;

/** Answers a request to the HTTP API. The request is itself a fresh invocation, so it reads the clock in process. */
export async function serve(request: Request, env: object): Promise<Response> {
  try {
    const { settings, keyring, memory, clock } = isolateOf(env);
    const direct = withGroups({ runtime, tuning: settings.tuning, clock, network: objectNetwork(env) }, memory);
    const host = MAY_SHARE_CALLS ? { ...direct, network: memory.batcher.networkFor(direct, waitUntil) } : direct;
    return await app.fetch(request, { keyring, corsOrigins: settings.corsOrigins, host, memory });
  } catch (thrown) {
    const error = asTidemarkError(runtime, thrown);
    return Response.json({ error }, { status: error.status });
  }
}
