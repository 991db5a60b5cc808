/** What the two ways of starting workerd have in common. */

/** With a class's name it makes the name of that class's folder, so it is stored data. */
export const WORKER_NAME = "tidemark";

/** By binding, as in `wrangler.toml`. */
export const CLASSES = {
  TIDEMARK_SHARD: "Shard",
  TIDEMARK_COORDINATOR: "Coordinator",
  TIDEMARK_DIRECTORY: "Directory",
};

export interface Launch {
  readonly variables: Record<string, string>;
  /** On 127.0.0.1. The default is any free one. */
  readonly port?: number | undefined;
  /** The default is a temporary folder. */
  readonly persistTo?: string | undefined;
}

export interface LocalServer {
  readonly url: string;
  stop(): Promise<void>;
}
