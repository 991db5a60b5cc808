import { printable } from "../../api/errors.ts";
import { nameOf } from "./history.ts";
import type { Arrow } from "./problem.ts";
import type { CheckResult, Culprit } from "./report.ts";
import { showName } from "./values.ts";

const MARGIN = 110;
const LANE_HEIGHT = 84;
const BAR_HEIGHT = 28;
const CHARACTER_WIDTH = 7.3;
const MIN_COLUMN = 44;
const MAX_LABEL_CHARACTERS = 44;

const STYLE = `
body { font: 15px/1.5 system-ui, sans-serif; margin: 2rem; color: #1c2430; background: #fff }
h2 { font-size: 1.1rem; margin-top: 2rem } .invalid { color: #b3261e } .valid { color: #1b6e3c }
figure { margin: 0; overflow-x: auto } figcaption { color: #5b6675; font-size: 13px }
pre { background: #f4f6f8; padding: 1rem; white-space: pre-wrap }
text { font: 12px monospace; fill: #1c2430 } line { stroke: #d5dae1 }
rect { fill: #dcebfb; stroke: #3572b0 } rect.fail { fill: #eee; stroke: #888 }
rect.info { fill: #fdf3d7; stroke: #a87b00; stroke-dasharray: 4 3 }
path { fill: none; stroke: #b3261e; stroke-width: 1.5 } marker path { fill: #b3261e }
text.kind { fill: #b3261e; font-weight: bold; text-anchor: middle; stroke: #fff; stroke-width: 4; paint-order: stroke }`;

interface Bar {
  readonly left: number;
  readonly right: number;
  readonly top: number;
}

/** A page with each result and a picture of its counterexample. It has no script and loads nothing. */
export function renderTimeline(results: readonly { readonly title: string; readonly result: CheckResult }[]): string {
  const sections = results.map(({ title, result: { verdict, explanation, counterexample } }) => {
    const picture = counterexample === undefined ? "" : draw(counterexample.operations, counterexample.arrows);
    const heading = `<h2>${html(title)}: <span class="${verdict}">${verdict}</span></h2>`;
    return `${heading}\n${picture}\n<pre>${explanation.map(html).join("\n")}</pre>`;
  });
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>tidemark check</title>
<style>${STYLE}</style>
<svg width="0" height="0"><marker id="head" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="6" markerHeight="6"
orient="auto"><path d="M0 0L10 5L0 10z"/></marker></svg>
${sections.join("\n")}
</html>
`;
}

function draw(operations: readonly Culprit[], arrows: readonly Arrow[]): string {
  const places = placeInstants(operations);
  const width = Math.max(...places.values()) + MIN_COLUMN;
  // An operation in doubt never ends, so it cannot share a lane with the later ones of its process.
  const laneOf = ({ process, outcome, id }: Culprit) => JSON.stringify([process, outcome === "info" && id]);
  const lanes = new Map(operations.map((operation) => [laneOf(operation), operation.process]));
  const topOf = (lane: string) => [...lanes.keys()].indexOf(lane) * LANE_HEIGHT + (LANE_HEIGHT - BAR_HEIGHT) / 2 + 12;
  const shapes = Array.from(lanes, ([lane, process]) => {
    const y = topOf(lane) + BAR_HEIGHT / 2;
    const name = html(`process ${showName(process)}`);
    return `<line x1="${MARGIN - 10}" x2="${width}" y1="${y}" y2="${y}"/><text y="${y + 4}">${name}</text>`;
  });

  const bars = new Map<number, Bar>();
  for (const operation of operations) {
    const { id, endedAt, outcome, text } = operation;
    const [left, right, top] = [places.get(id) ?? 0, places.get(endedAt) ?? 0, topOf(laneOf(operation))];
    bars.set(id, { left, right, top });
    shapes.push(
      `<g><title>${html(text)}</title>`,
      `<rect class="${outcome}" x="${left}" y="${top}" width="${right - left}" height="${BAR_HEIGHT}" rx="4"/>`,
      `<text x="${left + 8}" y="${top + 18}">${html(labelOf(operation))}</text></g>`,
    );
  }
  for (const { from, to, kind } of arrows) {
    const [tail, head] = [bars.get(from), bars.get(to)];
    if (tail !== undefined && head !== undefined) shapes.push(drawArrow(tail, head, kind));
  }
  const legend = arrows.length > 0 ? " An arrow points from what must come first." : "";
  return `<figure><svg role="img" aria-label="Timeline" width="${width}" height="${lanes.size * LANE_HEIGHT + 24}">
${shapes.join("\n")}
</svg><figcaption>Time runs to the right, in order but not to scale.${legend}</figcaption></figure>`;
}

/** Keeps the order of every start and end, and stretches time so that each label fits its bar. */
function placeInstants(operations: readonly Culprit[]): Map<number, number> {
  const instants = [...new Set(operations.flatMap(({ id, endedAt }) => [id, endedAt]))].sort((a, b) => a - b);
  const places = new Map<number, number>();
  let x = MARGIN;
  for (const instant of instants) {
    for (const operation of operations.filter(({ endedAt }) => endedAt === instant)) {
      x = Math.max(x, (places.get(operation.id) ?? 0) + Math.ceil(labelOf(operation).length * CHARACTER_WIDTH) + 16);
    }
    places.set(instant, x);
    x += MIN_COLUMN;
  }
  return places;
}

function labelOf(operation: Culprit): string {
  const label = `${nameOf(operation)} ${operation.text}`;
  return label.length > MAX_LABEL_CHARACTERS ? `${label.slice(0, MAX_LABEL_CHARACTERS - 1).toWellFormed()}…` : label;
}

/** Arrows that go opposite ways keep to opposite sides, so the two of a short cycle do not cover each other. */
function drawArrow(tail: Bar, head: Bar, kind: string): string {
  const isLevel = tail.top === head.top;
  const isDown = isLevel ? tail.left > head.left : tail.top < head.top;
  const xOf = ({ left, right }: Bar) => Math.round(left + (right - left) * (isDown ? 0.7 : 0.3));
  const [x1, x2] = [xOf(tail), xOf(head)];
  const y1 = tail.top + (isDown ? BAR_HEIGHT : 0);
  const y2 = head.top + (isDown === isLevel ? BAR_HEIGHT : 0);
  const bend = isDown ? 36 : -36;
  const [c1, c2] = [y1 + bend, isLevel ? y2 + bend : y2 - bend];
  const along = (a: number, b: number, c: number, d: number) =>
    Math.round(0.343 * a + 0.441 * b + 0.189 * c + 0.027 * d);
  const label = `<text class="kind" x="${along(x1, x1, x2, x2)}" y="${along(y1, c1, c2, y2) + 4}">${kind}</text>`;
  return `<path d="M${x1} ${y1}C${x1} ${c1} ${x2} ${c2} ${x2} ${y2}" marker-end="url(#head)"/>${label}`;
}

function html(text: string): string {
  return printable(text).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
