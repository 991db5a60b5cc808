/** The bindings of wrangler.toml. In a project of your own, `wrangler types` writes this for you. */
interface Env {
  ACCOUNT: DurableObjectNamespace<import("./account.ts").Account>;
}
