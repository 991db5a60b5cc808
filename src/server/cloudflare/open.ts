import { checkDatabaseName } from "../../api/database-name.ts";
import { Database } from "../../client/database.ts";
import { checkOptions } from "../../client/options.ts";
import type { ClientOptions } from "../../client/types.ts";
import { Gateway, withGroups } from "../../engine/gateway/gateway.ts";
import { PLACES } from "../../engine/placement/regions.ts";
import { CallerClock } from "../../engine/time/caller-clock.ts";
import { systemRuntime as runtime } from "../../runtime/system.ts";
import { Grant } from "../access/grant.ts";
import { directTransport } from "../direct-transport.ts";
import { Service } from "../service.ts";
import { objectNetwork, timestampWorker } from "./bindings.ts";
import { isolateOf } from "./isolate.ts";

/**
 * Opens a database from inside a Worker or a Durable Object, with no HTTP hop and no token.
 *
 * @example
 * import { open } from "tidemark/worker";
 * export { Coordinator, Directory, Shard, Timestamps } from "tidemark/worker";
 *
 * export default {
 *   fetch: async (request, env) => Response.json(await open(env, "site").add("hits", 1)),
 * };
 */
export function open(env: object, database: string, options: ClientOptions = {}): Database {
  checkOptions(options, ["timeoutMs", "region"], "open");
  const { settings, keyring, memory, clock: local } = isolateOf(env);
  const { tuning } = settings;
  const clock = new CallerClock(runtime, tuning, { remote: timestampWorker(env), local });
  const gateway = new Gateway(
    withGroups({ runtime, tuning, clock, network: objectNetwork(env) }, memory),
    memory,
    () => options.region && PLACES[options.region],
  );
  const service = new Service(gateway, runtime, checkDatabaseName(database), { grant: Grant.ROOT, keyring });
  return new Database(directTransport(service, runtime), runtime, options);
}
