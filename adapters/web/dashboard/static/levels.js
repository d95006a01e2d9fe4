// Measured level against range, over the predicted band and standard air: one chart for each antenna.

import { Chart } from "./chart.js";
import { byId, element } from "./dom.js";

const HALF_CELL = 0.025; // of the range; each level is a mean over about twice this
const LOWEST_DB = -60;
const BOUND_PX = 4;

function byAntenna(fits) {
  const groups = new Map();
  const ordered = [...fits].sort((a, b) => a.frequency_hz - b.frequency_hz || (b.height_m ?? 0) - (a.height_m ?? 0));
  for (const fit of ordered) {
    const where = fit.height_m === null ? "the array" : `${fit.height_m} m up`;
    const title = `${(fit.frequency_hz / 1e9).toFixed(2)} GHz, ${where}`;
    groups.set(title, [...(groups.get(title) ?? []), fit]);
  }
  return groups;
}

// A curve runs on to the ends of its first and last cells, so that a single cell shows too.
function curve({ range_m: rangesM }, values) {
  const points = values.map((value, at) => [rangesM[at] / 1000, value]);
  const [first, last] = [points[0], points.at(-1)];
  return [[first[0] * (1 - HALF_CELL), first[1]], ...points, [last[0] * (1 + HALF_CELL), last[1]]];
}

function drawAntenna(container, title, fits, rangeAxis, levelAxis) {
  const chart = new Chart(container, rangeAxis, levelAxis, `Level against range at ${title}`);
  chart.clip();
  for (const fit of fits) {
    chart.band(curve(fit, fit.low_db), curve(fit, fit.high_db));
    chart.line("dashed", curve(fit, fit.standard_db));
  }
  for (const fit of fits) {
    fit.measured_db.forEach((level, at) => {
      const [x, y] = [chart.x(fit.range_m[at] / 1000), chart.y(Math.max(level, levelAxis.low))];
      const aside = fit.used ? "" : " aside";
      const mark = fit.heard[at]
        ? chart.add("circle", { class: `measured${aside}`, cx: x, cy: y, r: 2.5 })
        : chart.add("path", { class: `bound${aside}`, d: `M${x - BOUND_PX},${y}h${2 * BOUND_PX}l${-BOUND_PX},${1.5 * BOUND_PX}z` });
      mark.appendChild(document.createElementNS(mark.namespaceURI, "title")).textContent = fit.source;
    });
  }
}

export function drawLevels(fits = []) {
  byId("levels-panel").hidden = !fits.length;
  const groups = byAntenna(fits);
  const boxes = [...groups.keys()].map((title) => element("div", "", element("h3", "", title), element("div", "chart")));
  byId("level-charts").replaceChildren(...boxes);
  if (!fits.length) return;
  const levels = fits.flatMap((fit) => [...fit.measured_db, ...fit.low_db, ...fit.high_db, ...fit.standard_db]);
  const farthestKm = Math.max(...fits.flatMap((fit) => fit.range_m)) / 1000;
  const rangeAxis = { low: 0, high: 10 * Math.ceil(farthestKm / 9.5), title: "Range (km)" };
  const levelAxis = {
    low: Math.max(10 * Math.floor(Math.min(...levels) / 10 - 0.1), LOWEST_DB),
    high: 10 * Math.ceil(Math.max(...levels, 0) / 10 + 0.1),
    title: "dB over free space",
  };
  [...groups].forEach(([title, own], at) => drawAntenna(boxes[at].lastChild, title, own, rangeAxis, levelAxis));
  byId("bound-key").hidden = fits.every((fit) => fit.heard.every(Boolean));
  byId("aside-key").hidden = fits.every((fit) => fit.used);
}
