import type { Context } from "hono";
import { invalid, quote } from "../../api/errors.ts";
import { REGION_HEADER, REGIONS } from "../../api/wire.ts";
import { PLACES, type Place } from "../../engine/placement/regions.ts";
import type { HttpEnv } from "./context.ts";

/** Where a request comes from: the region that it names, or else where Cloudflare says that it arrived from. */
export function placeOf(c: Context<HttpEnv>): Place | undefined {
  const named = c.req.header(REGION_HEADER);
  if (named !== undefined) {
    const region = REGIONS.find((known) => known === named);
    if (region === undefined) throw invalid(`${REGION_HEADER}: ${quote(named)} is not one of ${REGIONS.join(", ")}`);
    return PLACES[region];
  }
  const cf: object = Reflect.get(c.req.raw, "cf") ?? {};
  const place = { latitude: Number(Reflect.get(cf, "latitude")), longitude: Number(Reflect.get(cf, "longitude")) };
  return Number.isFinite(place.latitude + place.longitude) ? place : undefined;
}
