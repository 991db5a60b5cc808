/** Draws a commit's trace as a sequence diagram. Events are in order and evenly spaced, with their times beside them. */
import type { TraceStep } from "../../../api/wire.ts";

const [MARGIN, COLUMN, ROW, HEAD] = [110, 150, 24, 46];

interface Moment {
  readonly step: TraceStep;
  readonly atMs: number;
  readonly isAnswer: boolean;
}

function shape(tag: string, attributes: Record<string, string | number>, ...children: (Node | string)[]): SVGElement {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}

export function drawTrace(steps: readonly TraceStep[]): SVGElement {
  const sites = [...new Set(steps.flatMap(({ from, to }) => [from, to]))];
  const xOf = (site: string): number => MARGIN + COLUMN * sites.indexOf(site);
  const moments = momentsOf(steps);
  const [width, height] = [MARGIN + COLUMN * Math.max(1.5, sites.length - 0.5), HEAD + ROW * moments.length];

  const lifelines = sites.flatMap((site) => [
    shape("text", { class: "site", x: xOf(site), y: 14, "text-anchor": "middle" }, nameOf(site)),
    shape("line", { class: "lifeline", x1: xOf(site), x2: xOf(site), y1: 22, y2: height }),
  ]);
  const rows = moments.map((moment, index) => {
    const { step, atMs, isAnswer } = moment;
    const y = HEAD + ROW * index;
    const [from, to] = isAnswer ? [xOf(step.to), xOf(step.from)] : [xOf(step.from), xOf(step.to)];
    const time = shape("text", { class: "time", x: 55, y: y + 4, "text-anchor": "end" }, `${Math.round(atMs)} ms`);
    return shape("g", { class: step.phase }, time, ...(from === to ? work(from, y, step) : arrow(from, to, y, moment)));
  });
  const summary = steps.map(({ phase, to }) => `${phase} at ${nameOf(to)}`).join(", ");
  return shape(
    "svg",
    { width, height, role: "img", "aria-label": `Sequence diagram: ${summary}` },
    ...lifelines,
    ...rows,
  );
}

/** The clock has whole milliseconds, so ties are settled by what can only have come first. */
function momentsOf(steps: readonly TraceStep[]): Moment[] {
  const moments: Moment[] = [];
  let open: TraceStep[] = [];
  const answer = (isDue: (step: TraceStep) => boolean): void => {
    const depth = (step: TraceStep): number => Number(step.from !== "gateway");
    for (const step of open.filter(isDue).sort((a, b) => depth(b) - depth(a) || (a.endMs ?? 0) - (b.endMs ?? 0))) {
      moments.push({ step, atMs: step.endMs ?? 0, isAnswer: true });
    }
    open = open.filter((step) => !isDue(step));
  };
  for (const step of steps) {
    answer(
      (call) =>
        step.from === "gateway" ||
        (call.from === step.from && call.phase !== step.phase) ||
        (call.endMs ?? 0) < step.startMs,
    );
    moments.push({ step, atMs: step.startMs, isAnswer: false });
    if (step.from !== step.to && step.endMs !== null) open.push(step);
  }
  answer(() => true);
  return moments;
}

function work(x: number, y: number, { phase, startMs, endMs }: TraceStep): SVGElement[] {
  const label = `${phase === "decide" ? "log the decision" : phase}, ${Math.round((endMs ?? startMs) - startMs)} ms`;
  return [
    shape("rect", { class: "work", x: x - 4, y: y - 9, width: 8, height: 18, rx: 2 }),
    shape("text", { x: x + 10, y: y + 4 }, label),
  ];
}

function arrow(from: number, to: number, y: number, { step, isAnswer }: Moment): SVGElement[] {
  const back = to > from ? -8 : 8;
  const label = isAnswer ? (step.answer ?? "") : step.phase === "announce" ? "commit (not awaited)" : step.phase;
  return [
    shape("line", { class: isAnswer ? "answer" : "call", x1: from, x2: to, y1: y, y2: y }),
    shape("path", { class: "tip", d: `M${to} ${y}l${back} -4v8z` }),
    shape("text", { x: Math.min(from, to) + 12, y: y - 5 }, label),
  ];
}

function nameOf(site: string): string {
  const id = site.split("/")[1];
  return id === undefined ? site : `${id.startsWith("c") ? "coordinator" : "shard"} ${id}`;
}
