/** The Worker of objects.js, with counters around its own objects as well as Tidemark's. */
import { counts, meter } from "./counters.js";
import settler from "./meter.js";
import worker, * as unmetered from "./objects.js";

export { Coordinator, Directory, Shard, Timestamps } from "./meter.js";

/** The meter goes under the mixin, so that it sees Tidemark's use of the storage too. `methods` are those called from outside. */
function metered(Base, methods) {
  class Metered extends Base {
    constructor(ctx, env) {
      meter(ctx.storage);
      super(ctx, env);
    }
  }
  for (const method of methods) {
    Metered.prototype[method] = function (...args) {
      counts.calls++;
      return Base.prototype[method].apply(this, args);
    };
  }
  return Metered;
}

export const Account = metered(unmetered.Account, ["tidemarkExchange"]);
export const PlainAccount = metered(unmetered.PlainAccount, ["balance", "post"]);

export default {
  fetch: (request, env) => (new URL(request.url).pathname === "/settle" ? settler : worker).fetch(request, env),
};
