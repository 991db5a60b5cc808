import { script } from "../../sim/script.ts";
import { callOrdinarily } from "../../sim/world/own-object.ts";
import { Process } from "../../sim/world/process.ts";

export { stubIn as own } from "../../sim/world/own-object.ts";

/** A scripted test with a user's own objects. Its `db` is inside a Worker. */
export function objectScript(name, body, options) {
  const withObjects = (t) => {
    const caller = new Process(t.world, t.world.newMachine("caller"));
    return body({
      ...t,
      db: t.world.open("worker").db,
      ordinary: (object, method, ...args) => callOrdinarily(t.world, caller, object, { method, args }),
      slowly: (pauseMs, object, method, ...args) => callOrdinarily(t.world, caller, object, { method, args }, pauseMs),
      own: (object) => t.world.objects.get(`OWN/${object}`),
      hasVoted: (object) => t.world.objects.has(`OWN/${object}`) && t.rows(`OWN/${object}`, "votes") > 0,
      workerAt(machine, skewMs) {
        const { db, process } = t.world.open(machine);
        process.machine.skewMs = skewMs;
        return db;
      },
    });
  };
  script(name, withObjects, options);
}
