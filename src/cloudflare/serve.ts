import { asTidemarkError } from "../gateway/service.ts";
import { app } from "../http/app.ts";
import { systemRuntime as runtime } from "../runtime/system.ts";
import { objectNetwork } from "./bindings.ts";
import { isolateOf } from "./isolate.ts";

/** Answers a request to the HTTP API. The request is itself a fresh invocation, so it reads the clock in process. */
export async function serve(request: Request, env: object): Promise<Response> {
  try {
    const { settings, memory, clock } = isolateOf(env);
    const host = { runtime, tuning: settings.tuning, clock, network: objectNetwork(env) };
    return await app.fetch(request, { rootToken: settings.rootToken, host, memory });
  } catch (thrown) {
    const error = asTidemarkError(runtime, thrown);
    return Response.json({ error }, { status: error.status });
  }
}
