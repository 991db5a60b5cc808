import { ListAppend } from "../../../src/tools/verify/list-append.ts";
import type { World } from "../world/world.ts";
import { names, type Workload } from "./workload.ts";

/** The workload of `tidemark verify`. */
export function append({ random }: World): Workload {
  const prefixes = names("append", random.int(2, 6));
  const lists = new ListAppend(prefixes, () => random.next());
  return {
    splits: prefixes,
    history: { model: "list-append", events: lists.recorder.events },
    step: (db, client) => lists.step(db, client),
    finish: (db, client) => lists.readAll(db, client),
  };
}
