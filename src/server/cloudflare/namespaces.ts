/** Finds and calls a user's own Durable Objects. Neither a namespace nor an id can cross a call, but an id's text can. */
import { exports } from "cloudflare:workers";
import { invalid, messageOf, printable, quote } from "../../api/errors.ts";
import type { ObjectRef } from "../../api/objects.ts";
import type { Refusal } from "../../api/requests.ts";
import { JURISDICTIONS } from "../../api/wire.ts";
import { Unsupported } from "../../engine/host/host.ts";
import type { Address } from "../../engine/messages/common.ts";
import type { Batch, Message, Reply } from "../../engine/messages/protocol.ts";
import { deserialize, type Serialized, serialize } from "./serialization.ts";
import { misconfigured } from "./settings.ts";

/** The one method that the mixin adds for Tidemark's own use. Its name is part of the protocol. */
export interface Exchanging {
  tidemarkExchange(batch: Serialized<Batch>): Promise<Serialized<Reply>>;
}

type Binding = readonly [name: string, namespace: DurableObjectNamespace];

/** The platform does not tell an object a name that is longer. */
const NAME_LENGTH = 1024;
const LABEL_LENGTH = 80;

const bindings = new WeakMap<object, readonly Binding[]>();
const bindingNames = new WeakMap<object, string>();

/** A service's stub seems to have every method, so only the tag tells. */
function isNamespace(value: unknown): value is DurableObjectNamespace {
  return Object.prototype.toString.call(value).endsWith("DurableObjectNamespace]");
}

/** Only an id's own namespace accepts it. That of the binding in `label` is tried first, as each refusal is an exception. */
function bindingOf(env: object, id: string, label = ""): Binding | undefined {
  const all =
    bindings.get(env) ??
    [...Object.entries(env), ...Object.entries(exports)].filter((entry): entry is [string, DurableObjectNamespace] =>
      isNamespace(entry[1]),
    );
  bindings.set(env, all);
  const accepts = ([, namespace]: Binding): boolean => {
    try {
      return Boolean(namespace.idFromString(id));
    } catch {
      return false;
    }
  };
  return all.filter(([name]) => label.startsWith(`${name}/`)).find(accepts) ?? all.find(accepts);
}

export function resolveObject(env: object, namespace: unknown, given: unknown): ObjectRef {
  if (!isNamespace(namespace)) throw invalid("tx.object: expected a Durable Object namespace, such as env.ACCOUNT");
  const id = idIn(namespace, given);
  const [text, name] = [id.toString(), typeof given === "string" ? given : id.name];
  const binding = bindingNames.get(namespace) ?? bindingOf(env, text)?.[0];
  if (binding === undefined) throw misconfigured("tx.object: the namespace is not in the env that was given to open()");
  bindingNames.set(namespace, binding);
  return {
    id: text,
    name: name !== undefined && name.length <= NAME_LENGTH ? name : undefined,
    jurisdiction: JURISDICTIONS.find((jurisdiction) => jurisdiction === id.jurisdiction),
    label: `${binding}/${printable((name ?? text).slice(0, LABEL_LENGTH).toWellFormed())}`,
  };
}

function idIn(namespace: DurableObjectNamespace, given: unknown): DurableObjectId {
  if (typeof given === "string") return namespace.idFromName(given);
  if (Object.prototype.toString.call(given) !== "[object DurableObjectId]")
    throw invalid("tx.object: expected a name, or a DurableObjectId");
  try {
    namespace.idFromString(String(given));
    return given as DurableObjectId;
  } catch {
    throw invalid("tx.object: the id belongs to another namespace");
  }
}

export function whyUnreachable(env: object, address: Address): string | undefined {
  return bindingOf(env, address.object?.id ?? "", address.name) === undefined ? unbound(address) : undefined;
}

function unbound({ name }: Address): string {
  return `the Worker that exports Tidemark's Coordinator cannot reach ${name}: give it a binding to that object's class`;
}

/** What an object ends itself with when a method in a transaction has returned a promise. Its caller gets these words. */
export function promiseReturned(method: string): string {
  return `${quote(method)} returned a promise, but a method in a transaction must be synchronous`;
}

export async function callObject(env: object, to: Address, batch: Batch): Promise<Reply> {
  const { id = "", name } = to.object ?? {};
  const [, namespace] = bindingOf(env, id, to.name) ?? [];
  if (namespace === undefined) throw new Unsupported(unbound(to));
  const named =
    name === undefined
      ? undefined
      : (to.jurisdiction ? namespace.jurisdiction(to.jurisdiction) : namespace).idFromName(name);
  const stub = namespace.get(named?.toString() === id ? named : namespace.idFromString(id)) as unknown as Exchanging;
  try {
    return deserialize(await stub.tidemarkExchange(serialize(batch)));
  } catch (error) {
    if (/does not implement (the method )?"tidemarkExchange"|does not support RPC/.test(messageOf(error)))
      throw new Unsupported(
        `its class is not transactional: have it extend transactional(DurableObject) from "tidemark/worker"`,
      );
    const refusal = refusalFor(batch.messages[0], messageOf(error));
    if (refusal === undefined) throw error;
    return { answers: [{ kind: "rejected", refusal }] };
  }
}

/** The failures of a call that would only fail again. */
function refusalFor(message: Message | undefined, error: string): Refusal | undefined {
  if (message?.kind !== "call") return undefined;
  const returned = promiseReturned(message.method);
  if (error.includes(returned)) return { code: "invalid_request", message: returned };
  return /Serialized RPC arguments or return values are limited/.test(error)
    ? { code: "too_large", message: error }
    : undefined;
}
