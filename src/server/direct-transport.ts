import type { ObjectLink } from "../api/objects.ts";
import type { LocalTransport, Transport } from "../client/transport.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { asTidemarkError, type Service } from "./service.ts";

/** Joins a client to a gateway in the same isolate. Requests are still JSON text, so they mean just what they do over HTTP. */
export function directTransport(service: Service, runtime: Runtime): LocalTransport {
  return async (operation, body, hints = {}) => {
    try {
      const [hinted, input] = [service.with(hints), body === undefined ? undefined : JSON.parse(body)];
      return await (hints.objects && operation === "commit"
        ? hinted.commitWith(hints.objects, input)
        : hinted[operation](input));
    } catch (error) {
      throw asTidemarkError(runtime, error);
    }
  };
}

export function asTransport(send: LocalTransport, objects: (timeoutMs: number) => ObjectLink): Transport {
  const transport: Transport = (operation, body, _signal, hints) => send(operation, body, hints);
  return Object.assign(transport, { withoutSignal: send, objects });
}
