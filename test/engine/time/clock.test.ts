import { describe, expect, it } from "vitest";
import { earliestAt, hostReading } from "../../../src/engine/host/clock.ts";
import { CallerClock } from "../../../src/engine/time/caller-clock.ts";
import { IntervalClock } from "../../../src/engine/time/interval-clock.ts";
import { agreement } from "../../../src/engine/time/marzullo.ts";
import { offsetsAt, sampleOf } from "../../../src/engine/time/sample.ts";
import { Process } from "../../sim/world/process.ts";
import { World } from "../../sim/world/world.ts";

describe("agreement", () => {
  const agree = (quorum, ...pairs) =>
    agreement(
      pairs.map(([low, high]) => ({ low, high })),
      quorum,
    );

  it("outvotes an interval that stands apart", () => {
    expect(agree(2, [8, 12], [11, 13], [50, 60])).toEqual({ low: 11, high: 12 });
  });

  it("is not narrowed by a liar who grazes the honest intervals", () => {
    expect(agree(2, [0, 10], [0, 10], [10, 11])).toEqual({ low: 0, high: 10 });
  });

  it("finds nothing without a quorum", () => {
    expect(agree(2, [0, 1], [2, 3], [4, 5])).toBeUndefined();
  });
});

describe("a sample", () => {
  // Sent at 1000 ms and back at 1070, to a source that is 500 ms ahead, 20 ms away, and held it for 30.
  const answer = { receivedAt: 1_520_000, earliest: 1_545_000, latest: 1_555_000, stratum: 1 };

  it("has NTP's offset and delay", () => {
    expect(sampleOf(1000, answer, 1070)).toMatchObject({ offset: 500_000, delay: 40_000, error: 26_998 });
  });

  it("widens with drift, and lapses with age or when the host's clock steps back", () => {
    const sample = sampleOf(1000, answer, 1070);
    expect(offsetsAt(sample, 101_070)).toEqual({ low: 500_000 - 46_998, high: 500_000 + 46_998 });
    expect([offsetsAt(sample, 400_000), offsetsAt(sample, 69)]).toEqual([undefined, undefined]);
  });

  it("is still good when the clock is held back a little, and allows for that much more lag", () => {
    const sample = sampleOf(1000, answer, 1070);
    expect(offsetsAt(sample, 1065)).toEqual({ low: 500_000 - 26_999, high: 500_000 + 26_999 + 5000 });
  });

  it("is refused if it is in milliseconds", () => {
    const inMs = { earliest: 1.8e12, latest: 1.8e12 + 20, stratum: 1 };
    expect(() => sampleOf(1.8e12, inMs, 1.8e12 + 5)).toThrow(/looks like milliseconds/);
  });

  it("is refused if it cannot be true, or is from too far down", () => {
    expect(() => sampleOf(1000, answer, 1010)).toThrow(/out of order/);
    expect(() => sampleOf(1000, { ...answer, stratum: 15 }, 1070)).toThrow(/stratum 15/);
  });
});

describe("a clock with sources", () => {
  /** The host's clock is a minute fast. Each source's answer takes much longer to come back than the request to go. */
  function setUp(...specs) {
    const world = new World();
    const host = new Process(world, { name: "host", skewMs: 60_000 });
    const sources = specs.map((spec, index) => ({
      name: `source ${index}`,
      asked: 0,
      ...spec,
      async ask() {
        this.asked++;
        await world.sleep(this.isDown ? 5000 : 1);
        const reading = hostReading(Math.floor(world.scheduler.now / 1000) + (this.wrongMs ?? 0), 2);
        await world.sleep(30);
        return { ...reading, stratum: this.stratum ?? 1 };
      },
    }));
    const clock = new IntervalClock(host, 10, sources);
    const holdsTrueTime = ({ earliest, latest }) => earliest <= world.scheduler.now && world.scheduler.now <= latest;
    return { world, sources, read: () => world.run(() => clock.read()), clock, holdsTrueTime };
  }

  it("holds true time against a liar and a wrong host, one stratum below its sources", async () => {
    const { read, holdsTrueTime } = setUp({ stratum: 3 }, { stratum: 2 }, { wrongMs: 9000, stratum: 0 });
    const reading = await read();
    expect([holdsTrueTime(reading), reading.stratum]).toEqual([true, 3]);
    expect(reading.latest - reading.earliest).toBeLessThan(45_000);
  });

  it("shares one poll among requests, and polls again only when the samples have aged", async () => {
    const { world, clock, sources, read, holdsTrueTime } = setUp({}, {}, {});
    const readings = await world.run(() => Promise.all([clock.read(), clock.read()]));
    expect(readings.map(({ stratum }) => stratum)).toEqual([2, 2]);
    await world.run(() => world.sleep(29_000));
    expect([holdsTrueTime(await read()), sources[0].asked]).toEqual([true, 1]);
    await world.run(() => world.sleep(2000));
    expect([holdsTrueTime(await read()), sources[0].asked]).toEqual([true, 2]);
  });

  it("goes to stratum 16 once only a liar is left, and comes back", async () => {
    const { world, sources, read, holdsTrueTime } = setUp({}, {}, { wrongMs: 9000 });
    await read();
    for (const source of sources.slice(0, 2)) source.isDown = true;
    await world.run(() => world.sleep(60_000));
    expect(holdsTrueTime(await read())).toBe(true);
    await world.run(() => world.sleep(300_000));
    expect(await read()).toEqual({
      stratum: 16,
      reason: expect.stringMatching(/no 2 of the 3 sources agree; source 0/),
    });

    for (const source of sources) source.isDown = false;
    expect(holdsTrueTime(await read())).toBe(true);
  });
});

it("does not count a caller's lead over the timestamp worker's host as time that has passed", async () => {
  const world = new World();
  const { now } = world.scheduler;
  const caller = new Process(world, { name: "caller", skewMs: 8 });
  const remote = {
    read: async () => ({ earliest: now - 3000, latest: now + 3000, stratum: 2, hostMs: now / 1000 - 8 }),
  };
  const reading = await new CallerClock(caller, world.tuning, { remote, local: remote }).read();
  expect(earliestAt(reading, caller.nowMs())).toBe(now - 3000);
});
