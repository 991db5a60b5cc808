import assert from "node:assert/strict";
import { Recorder } from "../../../src/tools/verify/recorder.ts";
import { collect } from "../../support/collect.ts";
import type { World } from "../world/world.ts";
import { names, type Workload } from "./workload.ts";

const SEATS = 6;
const MOST_BOOKED = 2;

/** Clients list a show's seats, and book a free one unless two are taken. Only the range check stops a third. */
export function phantoms({ random }: World): Workload {
  const recorder = new Recorder();
  const seatsOf = (show: number) => names(`show/${show % 2}/${show}`, SEATS);
  let openShow = 0;
  let lastBooking = 0;

  return {
    splits: [...seatsOf(0), ...seatsOf(1), ...seatsOf(2)],
    history: { model: "rw-register", events: recorder.events },
    step: (db, client) =>
      recorder.record(client, (steps) => {
        const show = openShow;
        const options = {
          prefix: `show/${show % 2}/${show}/`,
          reverse: random.chance(0.3),
          pageSize: random.int(1, 3),
        };
        return db.transaction(
          async (tx) => {
            steps.length = 0;
            const booked = new Map((await collect(tx.list(options))).map(({ key, value }) => [key, value]));
            // To the checker, a list is a read of every key that could be in it.
            steps.push(...seatsOf(show).map((seat) => ["r", seat, booked.get(seat) ?? null] as const));
            if (booked.size >= MOST_BOOKED) {
              openShow = Math.max(openShow, show + 1);
              return;
            }
            const seat = random.pick(seatsOf(show).filter((free) => !booked.has(free)));
            tx.put(seat, ++lastBooking);
            steps.push(["w", seat, lastBooking]);
          },
          { maxAttempts: 3 },
        );
      }),
    async finish(db) {
      const byShow = Map.groupBy(await collect(db.list({ prefix: "show/" })), ({ key }) => key.split("/")[2]);
      for (const [show, seats] of byShow) assert.ok(seats.length <= MOST_BOOKED, `show ${show} is overbooked`);
    },
  };
}
