import { describe, expect, it } from "vitest";
import {
  canStand,
  majorityPoint,
  newState,
  nextVoters,
  ORIGIN,
  observe,
  stand,
  vote,
} from "../../../src/engine/group/raft.ts";

const THREE = ["home", "oc", "sam"];
const member = (change) => ({ ...newState(THREE), term: 2, point: [2, 10], committed: [2, 10], ...change });
const ballot = (term, point, candidate = "oc") => ({ kind: "ballot", term, candidate, point });

describe("a voter", () => {
  it.each([
    ["an equal log", ballot(3, [2, 10]), true],
    ["a shorter log of a later term", ballot(4, [3, 1]), true],
    ["a shorter log", ballot(3, [2, 9]), false],
    ["a longer log of an earlier term", ballot(3, [1, 99]), false],
    ["an earlier term", ballot(1, [2, 10]), false],
  ])("answers a candidate with %s", (_, message, isGranted) => {
    const state = member();
    expect(vote(state, message)).toEqual({
      isGranted,
      state: isGranted ? { ...state, term: message.term, votedFor: "oc" } : state,
    });
  });

  it("votes once in a term, and says so again if asked", () => {
    const { state } = vote(member(), ballot(3, [2, 10]));
    const asks = [ballot(3, [2, 10]), ballot(3, [2, 11], "sam"), ballot(4, [2, 11], "sam")];
    expect(asks.map((message) => vote(state, message).isGranted)).toEqual([true, false, true]);
    expect(vote(stand(member(), "home"), ballot(3, [2, 10])).isGranted).toBe(false);
  });

  it("keeps its vote on hearing of the same term's leader", () => {
    expect(observe(member({ votedFor: "sam" }), 2, "oc")).toMatchObject({ votedFor: "sam", leader: "oc" });
  });

  it("that is hollow cannot stand, but still refuses a shorter log", () => {
    const state = member({ isHollow: true });
    expect([canStand(state, "oc"), vote(state, ballot(3, [2, 9])).isGranted]).toEqual([false, false]);
  });
});

it.each([
  [[9, 5, 0], 5],
  [[9, 0, 0], 0],
  [[9, 7, 5, 0], 5],
  [[9, 8, 7, 0, 0], 7],
])("of the indexes %j, a majority has %i", (indexes, expected) => {
  const seats = indexes.map((_, seat) => seat);
  expect(majorityPoint(seats, (seat) => (indexes[seat] ? [1, indexes[seat]] : ORIGIN))[1]).toBe(expected);
});

describe("a leader changes its voters", () => {
  const step = (wanted, { down = [], since = ORIGIN, ...change } = {}) =>
    nextVoters(
      member({ leader: "home", roster: { voters: THREE, wanted, since }, ...change }),
      (seat) => !down.includes(seat),
    );

  it("one at a time, adding before it removes", () => {
    expect(step(["home", "weur", "me"])).toEqual([...THREE, "weur"]);
    expect(step(["home"], { down: ["sam"] })).toEqual(["home", "oc"]);
  });

  it("not before the last change, and an entry of its own term, are committed", () => {
    expect([step(["home"], { since: [2, 11] }), step(["home"], { term: 3 })]).toEqual([undefined, undefined]);
  });

  it("never so that it is left out, or left without a majority that is keeping up", () => {
    expect([
      step(["home"], { leader: "oc" }),
      step(["home", "sam"], { down: ["sam"] }),
      step([...THREE, "me"], { down: ["me"] }),
    ]).toEqual([undefined, undefined, undefined]);
  });
});
