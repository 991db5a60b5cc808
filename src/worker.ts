/** The deployable Worker, and the `tidemark/worker` entry point for embedding Tidemark in another. */
import { serve } from "./cloudflare/serve.ts";

export { Coordinator } from "../durable-objects/coordinator.ts";
export { Directory } from "../durable-objects/directory.ts";
export { Shard } from "../durable-objects/shard.ts";
export * from "./client/api.ts";
export { open } from "./cloudflare/open.ts";
export { Timestamps } from "./cloudflare/timestamps.ts";

export default { fetch: serve };
