// The top of the duct over time, above a strip that gives its kind.

import { Chart } from "./chart.js";
import { byId, utc } from "./dom.js";

const TIME_STEPS_S = [60, 120, 300, 600, 900, 1800, 3600, 7200, 10800];
const STRIP_PX = 8;
// Points lie up to two steps apart, and a step is 30 s or a 360th of the span. A longer gap means
// that the daemon was not running.
const maxGapS = (spanS) => 2.2 * Math.max(30, spanS / 360);

// Unbroken stretches in which `key` stays the same.
function stretches(points, spanS, key) {
  const found = [];
  points.forEach((point, index) => {
    const before = points[index - 1];
    const joined = before && point.time - before.time <= maxGapS(spanS);
    if (joined) found.at(-1).until = point.time;
    if (!joined || key(before) !== key(point)) found.push({ points: [], until: point.time });
    found.at(-1).points.push(point);
  });
  return found;
}

export function drawTrend(allPoints, nowS, spanS) {
  const points = allPoints.filter(({ time }) => nowS - spanS <= time && time <= nowS);
  const highest = Math.max(10, ...points.map((p) => p.top_interval_m?.[1] ?? p.top_m ?? 0));
  const chart = new Chart(
    byId("trend"),
    {
      low: nowS - spanS,
      high: nowS,
      title: "Time (UTC)",
      step: (least) => TIME_STEPS_S.find((step) => step >= least) ?? least,
      format: (time) => utc(time).slice(0, 5),
    },
    { low: 0, high: Math.ceil(highest / 10 + 0.2) * 10, title: "Height (m)" },
    "Height of the duct against time",
  );
  for (const { points: run, until } of stretches(points, spanS, (point) => point.kind)) {
    const [{ kind, time }] = run;
    const right = Math.max(chart.x(until), chart.x(time) + 1);
    chart.box(kind ?? "missing", chart.x(time), chart.bottom - STRIP_PX, right, chart.bottom);
    if (run[0].top_m === null) continue;
    const edge = (end) => run.map((p) => [p.time, p.top_interval_m?.[end] ?? p.top_m]);
    chart.band(edge(0), edge(1));
    chart.line("line", [run[0], ...run].map((p) => [p.time, p.top_m])); // a lone point is a dot
  }
  for (const { points: [first] } of stretches(points, spanS, (point) => point.change)) {
    const x = chart.x(first.time);
    if (first.change) chart.box("change", x - 1, chart.top, x + 1, chart.bottom);
  }
}
