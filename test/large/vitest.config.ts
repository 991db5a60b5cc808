import { defineConfig } from "vitest/config";

export default defineConfig({
  test: { include: ["test/large/*.test.ts"], globalSetup: "test/support/e2e/build.ts", testTimeout: 300_000 },
});
