import { messageOf } from "../model/errors.ts";
import {
  type Actor,
  type Answer,
  type Batch,
  type CoordinatorMessage,
  checkProtocolVersion,
  type Reply,
  type RunMessage,
  setback,
} from "../model/messages.ts";
import { Alarm } from "../runtime/alarm.ts";
import { Courier, messageBytes } from "../runtime/courier.ts";
import type { ObjectHost } from "../runtime/host.ts";
import { answerWithin } from "../runtime/parking.ts";
import { DecisionLog } from "./decision-log.ts";
import { TwoPhaseCommit } from "./two-phase.ts";

/** Runs the commits that span shards. It is an object of its own so that calls go one way and commits meet to be batched. */
export class CoordinatorActor implements Actor<CoordinatorMessage> {
  readonly #host: ObjectHost;
  readonly #log: DecisionLog;
  readonly #alarm: Alarm;
  readonly #courier: Courier;
  readonly #twoPhase: TwoPhaseCommit;
  /** By request, so that a gateway which asks again joins the run it started. */
  readonly #runs = new Map<string, Promise<Answer<RunMessage>>>();
  #runBytes = 0;

  constructor(host: ObjectHost) {
    this.#host = host;
    this.#log = new DecisionLog(host.sql);
    this.#alarm = new Alarm(host);
    this.#courier = new Courier(host, { lanes: true });
    this.#twoPhase = new TwoPhaseCommit(host, this.#courier, this.#log, this.#alarm);
  }

  async exchange(batch: Batch<CoordinatorMessage>): Promise<Reply> {
    checkProtocolVersion(batch);
    const { runtime, tuning } = this.#host;
    if (this.#log.size > 0) this.#alarm.ensure(tuning.recoveryMs);
    const answers = batch.messages.map((message) =>
      message.kind === "run" ? this.#run(message) : this.#twoPhase.inquire(message.attempt),
    );
    return { answers: await answerWithin(runtime, batch.parkMs, answers, "the shards have not all voted") };
  }

  alarm(): Promise<void> {
    return this.#alarm.run(
      () => this.#twoPhase.announceAgain(),
      () => (this.#log.size > 0 ? this.#alarm.retryMs : null),
    );
  }

  #run(message: RunMessage): Answer<RunMessage> | Promise<Answer<RunMessage>> {
    const { request } = message.ticket;
    const running = this.#runs.get(request);
    if (running !== undefined) return running;

    const { coordinatorQueue, coordinatorQueueBytes } = this.#host.tuning;
    const load = this.#runs.size + this.#log.size;
    // A run that one shard has refused is over, but its prepare may still be queued for a slower one.
    const heldBytes = Math.max(this.#runBytes, this.#courier.queuedBytes);
    if (load >= coordinatorQueue || heldBytes >= coordinatorQueueBytes) {
      return setback("overloaded", `a coordinator has ${load} commits under way`);
    }
    const bytes = messageBytes(message);
    const run = this.#twoPhase
      .run(message)
      .catch((error: unknown) => setback("unreachable", `a coordinator failed: ${messageOf(error)}`))
      .finally(() => {
        this.#runs.delete(request);
        this.#runBytes -= bytes;
      });
    this.#runs.set(request, run);
    this.#runBytes += bytes;
    return run;
  }
}
