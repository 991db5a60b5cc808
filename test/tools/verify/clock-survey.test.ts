import { expect, it } from "vitest";
import { surveyClocks } from "../../../src/tools/verify/clock-survey.ts";

/** A reading halfway through a round trip of 4 ms, by a clock with ε = 10 ms that is `offsetMs` from the local one. */
const sample = (sentMs, offsetMs) => ({
  sentMs,
  earliest: (sentMs + 2 + offsetMs - 10) * 1000,
  latest: (sentMs + 2 + offsetMs + 10) * 1000,
  returnedMs: sentMs + 4,
});

it("finds no fault in clocks that agree, however wrong the local one is", () => {
  expect(surveyClocks([sample(0, 5000), sample(100, 5020), sample(200, 5010)])).toEqual({
    readings: 3,
    epsilonMs: 10,
    offsetMs: { least: 5000, median: 5010, most: 5020 },
    fastestRoundTripMs: 4,
    gapMs: 0,
  });
});

it("proves a clock wrong when two intervals cannot both be true", () => {
  expect(surveyClocks([sample(0, 30), sample(100, 0)]).gapMs).toBeCloseTo(6, 1);
  expect(surveyClocks([sample(0, 0), sample(100, 30)]).gapMs).toBeCloseTo(6, 1);
});

it("does not blame the deployment for the local clock's drift", () => {
  expect(surveyClocks([sample(0, 0), sample(600_000, 100)]).gapMs).toBe(0);
});
