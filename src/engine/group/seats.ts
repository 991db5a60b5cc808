/** Where a group's members are, and how one is called. */

import type { Seat } from "../../api/status.ts";
import { REGIONS } from "../../api/wire.ts";
import { within } from "../../runtime/runtime.ts";
import type { Host } from "../host/host.ts";
import type { Address } from "../messages/common.ts";
import type { GroupAnswers, GroupMessage } from "../messages/group.ts";
import { protocolVersionOf } from "../messages/protocol.ts";

/** Object names are stored data. */
export function memberAddress({ role, name, region, jurisdiction }: Address, seat: Seat): Address {
  const place = seat === "home" ? { name, region } : { name: `${name}~${seat}`, region: seat };
  return jurisdiction === undefined ? { role, ...place } : { role, ...place, jurisdiction };
}

export function seatOf(name: string): Seat {
  return REGIONS.find((region) => name.endsWith(`~${region}`)) ?? "home";
}

/** One try. It gives undefined if there is no answer in time. */
export async function askMember<M extends GroupMessage>(
  { runtime, network }: Host,
  group: Address,
  seat: Seat,
  message: M,
  timeoutMs: number,
): Promise<GroupAnswers[M["kind"]] | undefined> {
  const call = network.call(memberAddress(group, seat), {
    version: protocolVersionOf([message]),
    messages: [message],
    parkMs: 0,
    group,
  });
  const reply = await within(
    runtime,
    timeoutMs,
    call.catch(() => undefined),
  );
  return reply?.answers[0] as GroupAnswers[M["kind"]] | undefined;
}
