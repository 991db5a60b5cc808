import type { Region } from "../../api/wire.ts";

export interface Place {
  readonly latitude: number;
  readonly longitude: number;
}

/** Roughly where each region's data centres are. */
export const PLACES: Record<Region, Place> = {
  wnam: { latitude: 38, longitude: -120 },
  enam: { latitude: 39, longitude: -79 },
  sam: { latitude: -23, longitude: -47 },
  weur: { latitude: 51, longitude: 2 },
  eeur: { latitude: 50, longitude: 20 },
  apac: { latitude: 22, longitude: 114 },
  "apac-ne": { latitude: 36, longitude: 138 },
  "apac-se": { latitude: 1, longitude: 104 },
  oc: { latitude: -34, longitude: 150 },
  afr: { latitude: -26, longitude: 28 },
  me: { latitude: 25, longitude: 55 },
};

/** The replica to read from, or undefined if the leader is at least as near. A caller of unknown place gets the first. */
export function nearestReplica(
  from: Place | undefined,
  replicas: readonly Region[],
  leader: Region | null,
): Region | undefined {
  if (from === undefined) return replicas[0];
  const candidates = leader === null ? replicas : [leader, ...replicas];
  const [nearest] = candidates.toSorted((a, b) => closeness(from, PLACES[b]) - closeness(from, PLACES[a]));
  return nearest === leader ? undefined : nearest;
}

/** The cosine of the angle between two places. */
function closeness(a: Place, b: Place): number {
  const [north, otherNorth, apart] = [a.latitude, b.latitude, a.longitude - b.longitude].map(
    (degrees) => (degrees * Math.PI) / 180,
  ) as [number, number, number];
  return Math.sin(north) * Math.sin(otherNorth) + Math.cos(north) * Math.cos(otherNorth) * Math.cos(apart);
}
