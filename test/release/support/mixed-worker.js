/**
 * A deploy in progress: two whole builds in one Worker, and each object runs one of them. `env.MIX` gives each class
 * "old", "new" or "both". All that this knows of them is what a release fixes: the names of objects, and `exchange`.
 */
import { DurableObject, WorkerEntrypoint } from "cloudflare:workers";
import * as newBuild from "./new.js";
import * as oldBuild from "./old.js";

const BUILDS = { old: oldBuild, new: newBuild };
const upgraded = new Set();
const deliveries = new Map();
const losses = [];

/** Under "both", neighbouring shards differ, and so do an object and its replica or group member in `weur`. */
function ageOf(env, className, name = "") {
  if (upgraded.has(className)) return "new";
  if (env.MIX[className] !== "both") return env.MIX[className];
  const number = Number(/\/[sc](\d+)/.exec(name)?.[1] ?? 1);
  return (number + Number(name.endsWith("weur"))) % 2 === 1 ? "old" : "new";
}

function deliver(receiver, parcel) {
  const { messages } = typeof parcel === "string" ? JSON.parse(parcel) : parcel;
  for (const loss of losses) {
    if (!new RegExp(loss.to).test(receiver.name)) continue;
    if (!messages.some((message) => new RegExp(loss.matching).test(JSON.stringify(message)))) continue;
    loss.count++;
    throw new Error("lost by the test");
  }
  for (const { kind } of messages) deliveries.set(`${receiver.age} ${receiver.name} ${kind}`, { ...receiver, kind });
}

function mixed(className) {
  const watched = (age) =>
    class extends BUILDS[age][className] {
      exchange(parcel, ...rest) {
        if (age === "old" && upgraded.has(className)) this.ctx.abort("reset, as its code was updated");
        deliver({ age, className, name: this.ctx.id.name }, parcel);
        return super.exchange(parcel, ...rest);
      }
    };
  const classes = { old: watched("old"), new: watched("new") };
  return class extends DurableObject {
    constructor(ctx, env) {
      super(ctx, env);
      // biome-ignore lint/correctness/noConstructorReturn: the build depends on the object's name, known only here
      return new classes[ageOf(env, className, ctx.id.name)](ctx, env);
    }
  };
}

export const Shard = mixed("Shard");
export const Coordinator = mixed("Coordinator");
export const Directory = mixed("Directory");

export class Timestamps extends WorkerEntrypoint {
  read(...args) {
    return new BUILDS[ageOf(this.env, "Timestamps")].Timestamps(this.ctx, this.env).read(...args);
  }
}

const CONTROLS = {
  /** Loses every call to an object whose name matches `to`, if the JSON of one of its messages is `matching`. */
  lose: (loss) => losses.push({ ...loss, count: 0 }) - 1,
  lost: ({ index }) => losses[index].count,
  /** Each old object of the class restarts on the new build at its next call. */
  upgrade: ({ className }) => upgraded.add(className).size,
  deliveries: () => [...deliveries.values()],
};

export default {
  async fetch(request, env, ctx) {
    const [, first, action] = new URL(request.url).pathname.split("/");
    if (first === "control") return Response.json(CONTROLS[action](await request.json()));
    return BUILDS[request.headers.get("Gateway") ?? "old"].default.fetch(request, env, ctx);
  },
};
