import type { Region } from "../../src/index.ts";
import { World, type WorldOptions } from "../../test/sim/world/world.ts";

/** Rough round trips in milliseconds from eastern North America, where the database is. They are assumptions. */
export const ROUND_TRIPS_MS: Partial<Record<Region, number>> = { enam: 4, wnam: 65, weur: 80, apac: 210, oc: 200 };

const WRITE_MS = 10;
/** The platform's soft limit of 1,000 calls a second on an object. */
const CALL_MS = 1;
/** About what a message costs a shard in the local benchmark. Without it, batching would make an object limitless. */
const MESSAGE_MS = 0.1;

/** A world with production's delays and no faults. A machine is in the region that its name starts with, or else in `enam`. */
export function newPlanet(options: WorldOptions = {}): World {
  const world = new World(options);
  const regionOf = (name: string): Region =>
    world.objects.get(name)?.address.region ?? ((/^(\w+):/.exec(name)?.[1] ?? "enam") as Region);
  world.hopDelayMs = (from, to) => {
    const [a, b] = [regionOf(from), regionOf(to)];
    const roundTripMs = ROUND_TRIPS_MS[a === b ? "enam" : a === "enam" ? b : a] ?? 0;
    return (roundTripMs / 2) * world.random.scale(0.9, 1.2);
  };
  world.writeDelayMs = () => WRITE_MS;
  world.serviceMs = ({ messages }) => CALL_MS + MESSAGE_MS * messages.length;
  return world;
}
