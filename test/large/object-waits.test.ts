/** A vote that is held for longer than an object's ordinary calls will wait. */
import { expect, it } from "vitest";
import { holdVote, newObject, untilNoted, untilWaiting, useServer, worker } from "../server/objects/fixture/server.ts";

useServer();

it("fails a call that has waited too long, and keeps the alarm that waited ahead of it", async () => {
  const room = await newObject("ROOM");
  await worker.call(room, "slowAlarm");
  await worker.call(room, "setAlarm", 0);
  await untilNoted(room, ["started"]);
  const vote = await holdVote(room, [["add", 5]]);
  await worker.raise(room.name);
  await untilWaiting(room, 1);
  await expect(worker.call(room, "add", 1)).rejects.toMatchObject({ code: "unavailable", retryable: true });
  await vote.release();
  await untilNoted(room, ["started", "resumed", "alarm 5"]);
});
