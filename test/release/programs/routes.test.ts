import { describe, expect, test } from "vitest";
import { serve } from "../support/servers.ts";
import { releases, TOKEN, today } from "../support/versions.ts";
import { termsOf } from "./openapi.ts";

async function termsServedBy(version) {
  const server = await serve(version);
  try {
    const response = await fetch(`${server.url}/v1/openapi.json`, { headers: { Authorization: `Bearer ${TOKEN}` } });
    return termsOf(await response.json());
  } finally {
    await server.kill();
  }
}

describe.each(releases)("the HTTP API of $name", (release) => {
  test("keeps every route, parameter and field, and demands no new one", async () => {
    const [old, now] = await Promise.all([release, today].map(termsServedBy));
    expect(old.offered).toContain("POST /v1/db/{db}/commit request application/json.writes[].op = add");
    expect([...old.offered].filter((term) => !now.offered.has(term))).toEqual([]);

    const wasDemanded = new Set(old.demanded.map(String));
    expect(now.demanded.filter((pair) => old.offered.has(pair[0]) && !wasDemanded.has(String(pair)))).toEqual([]);
  });
});
