// Where the ship's own radar or radio reaches, and the loss behind that.

import { Chart } from "./chart.js";
import { byId, element, setText, utc } from "./dom.js";

const ZONES = ["uncovered", "covered", "extended", "hole"];
const LOSS_SPAN_DB = 25; // either side of the limit of cover
const RANGE_AXIS = { title: "Range (km)", second: { name: "NM", size: 1.852 } };

let drawn = null;

export function showCoverageAbsent(why) {
  byId("coverage").hidden = true;
  byId("coverage-absent").hidden = false;
  setText("coverage-absent", why);
  byId("example").hidden = true;
  setText("radio", "");
}

export function drawCoverage(diagram, isExample) {
  byId("coverage").hidden = false;
  byId("coverage-absent").hidden = true;
  byId("example").hidden = !isExample;
  setText("radio", diagram.radio);
  const wanted = [diagram.time, byId("zones").clientWidth, document.documentElement.dataset.theme];
  if (wanted.join() === drawn) return;

  setText("reach", diagram.reach);
  setText("caveats", `From the estimate of ${utc(diagram.time)} UTC. ${diagram.caveats}`);
  const limit = Math.round(diagram.limit_db);
  setText("scale-low", `${limit - LOSS_SPAN_DB} dB`);
  setText("scale-high", `${limit + LOSS_SPAN_DB} dB one way; covered up to ${limit} dB`);
  setText("present-title", presentTitle(diagram));
  byId("extended-key").hidden = diagram.unconfirmed;
  byId("chances").hidden = !diagram.chance;
  const chart = drawGrid("zones", diagram, ZONES.map(colour), RANGE_AXIS);
  if (diagram.chance) drawGrid("chance", diagram, chancePalette());
  chart.add("circle", { class: "antenna", cx: chart.left, cy: chart.y(diagram.antenna_height_m), r: 4 });
  for (const id of ["present", "standard"]) drawGrid(id, diagram, lossPalette(limit));
  drawn = wanted.join();
}

function presentTitle({ unconfirmed, chance }) {
  if (unconfirmed) return "Loss if this duct were real";
  return chance ? "Loss in one typical profile" : "Loss in this air";
}

function drawGrid(id, diagram, palette, rangeAxis) {
  const { columns, rows } = diagram;
  const image = new ImageData(columns, rows);
  const cells = atob(diagram[id]);
  for (let cell = 0; cell < cells.length; cell++) {
    image.data.set(palette[cells.charCodeAt(cell)], 4 * cell);
  }
  const canvas = Object.assign(element("canvas", ""), { width: columns, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
  const chart = new Chart(
    byId(id),
    { low: 0, high: diagram.max_range_m / 1000, ...rangeAxis },
    { low: 0, high: diagram.max_height_m, title: "Height (m)" },
    "Coverage over range and height",
  );
  chart.underlay(canvas);
  return chart;
}

// Red, green, blue and opacity of one of the theme's colours.
function colour(name) {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
  return [...hex.match(/\w\w/g).map((pair) => parseInt(pair, 16)), 255];
}

const blend = (from, to, share) => from.map((part, index) => part + share * (to[index] - part));

function lossPalette(limit) {
  const [low, middle, high] = ["loss-low", "loss-limit", "loss-high"].map(colour);
  return Array.from({ length: 256 }, (_, loss) =>
    blend(middle, loss < limit ? low : high, Math.min(Math.abs(loss - limit) / LOSS_SPAN_DB, 1)),
  );
}

function chancePalette() {
  const [never, always] = ["uncovered", "second"].map(colour);
  return Array.from({ length: 101 }, (_, percent) => blend(never, always, percent / 100));
}
