import { exports } from "cloudflare:workers";
import { messageOf } from "../model/errors.ts";
import type { Address, Batch, Reply } from "../model/messages.ts";
import type { Jurisdiction, Region } from "../model/wire.ts";
import { type Network, Unsupported } from "../runtime/host.ts";
import type { Clock } from "../time/reading.ts";
import { type Parcel, unwrap, wrap } from "./parcel.ts";
import { misconfigured } from "./settings.ts";

/** As much of a Durable Object namespace as Tidemark uses. */
interface Namespace {
  jurisdiction(name: Jurisdiction): Namespace;
  getByName(
    name: string,
    options: { locationHint?: Region },
  ): { exchange(batch: Parcel<Batch>): Promise<Parcel<Reply>> };
}

/** A class is found under its binding if there is one, as for a class in another Worker, and else among this Worker's exports. */
function find<T>(env: object, binding: string, className: string, method: keyof T & string): T {
  const found = Reflect.get(env, binding) ?? Reflect.get(exports, className);
  if (typeof found?.[method] === "function") return found;
  const migration = className === "Timestamps" ? "" : " and list it under new_sqlite_classes in a migration";
  throw misconfigured(
    `cannot find ${className}: export it from "tidemark/worker" in your Worker's entry module${migration}, or bind it as ${binding}`,
  );
}

const networks = new WeakMap<object, Network>();

export function objectNetwork(env: object): Network {
  const network = networks.get(env) ?? newNetwork(env);
  networks.set(env, network);
  return network;
}

function newNetwork(env: object): Network {
  const namespaces: Record<Address["role"], Namespace> = {
    shard: find<Namespace>(env, "TIDEMARK_SHARD", "Shard", "getByName"),
    replica: find<Namespace>(env, "TIDEMARK_SHARD", "Shard", "getByName"),
    coordinator: find<Namespace>(env, "TIDEMARK_COORDINATOR", "Coordinator", "getByName"),
    directory: find<Namespace>(env, "TIDEMARK_DIRECTORY", "Directory", "getByName"),
  };
  return {
    // A new stub for each call: one that has thrown may stay broken, and none may outlive its request.
    async call({ role, name, region, jurisdiction }, batch) {
      const namespace = jurisdiction === undefined ? namespaces[role] : confined(namespaces[role], jurisdiction);
      const stub = namespace.getByName(name, region === null ? {} : { locationHint: region });
      return unwrap(await stub.exchange(wrap(batch)));
    },
  };
}

function confined(namespace: Namespace, jurisdiction: Jurisdiction): Namespace {
  try {
    return namespace.jurisdiction(jurisdiction);
  } catch (error) {
    throw new Unsupported(
      `"${jurisdiction}" cannot be used here; local workerd has no jurisdictions, so leave it out there (${messageOf(error)})`,
    );
  }
}

export function timestampWorker(env: object): Clock {
  const worker = find<Clock>(env, "TIDEMARK_TIMESTAMPS", "Timestamps", "read");
  return { read: async () => worker.read() };
}
