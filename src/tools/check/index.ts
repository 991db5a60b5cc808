export { type CheckOptions, check } from "./check.ts";
export { parseHistory } from "./formats/parse.ts";
export { HistoryError, type HistoryEvent } from "./history.ts";
export type { Witness } from "./levels/finding.ts";
export { LEVELS, type Level } from "./levels/levels.ts";
export { MODELS, type ModelName } from "./models.ts";
export type { Anomaly } from "./problem.ts";
export type { CheckResult, Verdict } from "./report.ts";
export { renderTimeline } from "./timeline.ts";
