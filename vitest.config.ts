import { availableParallelism } from "node:os";
import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { defineConfig } from "vitest/config";

process.env.WRANGLER_SEND_METRICS = "false";
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";

const timeouts = { testTimeout: 60_000, hookTimeout: 60_000 };

export default defineConfig({
  test: {
    // Most tests wait more than they compute.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    projects: [
      { test: { name: "unit", include: ["test/unit/**/*.test.ts"], ...timeouts } },
      { test: { name: "sim", include: ["test/sim/**/*.test.ts"], ...timeouts } },
      {
        plugins: [
          cloudflareTest({
            main: "test/workerd/worker.ts",
            wrangler: { configPath: "wrangler.toml" },
            miniflare: {
              kvNamespaces: ["KV"],
              bindings: { TIDEMARK_TOKEN: "test-token", TIDEMARK_CLOCK_EPSILON_MS: "1" },
            },
          }),
        ],
        test: { name: "workerd", include: ["test/workerd/**/*.test.ts"], maxConcurrency: 12, ...timeouts },
      },
      { test: { name: "e2e", include: ["test/e2e/**/*.test.ts"], globalSetup: "test/e2e/build.ts", ...timeouts } },
    ],
  },
});
