// The M profile, the duct's numbers and the probability of each kind.

import { Chart } from "./chart.js";
import { bar, byId, row } from "./dom.js";
import { KINDS, ductTop } from "./words.js";

const STANDARD_SLOPE = 0.118;
const M_ROUNDING = 10; // so that the axis does not twitch with every update
const PARAMETERS = [
  ["top_m", "Top", "m"],
  ["evaporation_height_m", "Top", "m"],
  ["base_m", "Base of layer", "m"],
  ["thickness_m", "Thickness", "m"],
  ["deficit_m_units", "Drop in M", ""],
];

export function drawEstimate(update) {
  byId("estimate").hidden = !update;
  byId("profile-absent").hidden = Boolean(update);
  if (!update) return;
  drawProfile(update.profile, update.duct);
  listParameters(update.duct);
  listKinds(update.duct.probability);
}

function drawProfile({ height_m: heights, m_units: units, low, high }, duct) {
  const pairs = (values) => values.map((value, index) => [value, heights[index]]);
  const standard = heights.map((height) => units[0] + STANDARD_SLOPE * height);
  const all = [units, standard, low ?? [], high ?? []].flat();
  const chart = new Chart(
    byId("profile"),
    {
      low: Math.floor(Math.min(...all) / M_ROUNDING - 0.1) * M_ROUNDING,
      high: Math.ceil(Math.max(...all) / M_ROUNDING + 0.1) * M_ROUNDING,
      title: "Modified refractivity M",
    },
    { low: 0, high: heights.at(-1), title: "Height (m)" },
    "Modified refractivity against height",
  );
  if (duct.kind !== "none") {
    const top = Math.max(chart.y(ductTop(duct)), chart.top);
    chart.box("layer", chart.left, top, chart.right, chart.y(duct.base_m ?? 0));
  }
  byId("layer-key").hidden = duct.kind === "none";
  if (low) chart.band(pairs(low), pairs(high));
  byId("band-key").hidden = !low;
  chart.line("dashed", pairs(standard));
  chart.line("line", pairs(units));
}

function listParameters(duct) {
  const rows = PARAMETERS.filter(([key]) => duct[key] !== null).map(([key, name, unit]) => {
    const interval = duct.interval?.[key]?.map((end) => end.toFixed(1)).join(" to ");
    return row("td", [name, `${duct[key].toFixed(1)} ${unit}`, interval ?? "–"]);
  });
  const heading = rows.length ? [row("th", ["", "Estimate", "90 % interval"])] : [];
  byId("parameters").replaceChildren(...heading, ...rows);
}

function listKinds(probability) {
  const rows = Object.entries(probability ?? {}).map(([kind, share]) =>
    row("td", [KINDS[kind] ?? kind, bar(share, percent(share))], kind),
  );
  const heading = rows.length ? [row("th", ["Kind", "Probability"])] : [];
  byId("kinds").replaceChildren(...heading, ...rows);
}

function percent(share) {
  if (share > 0.99) return ">99 %";
  return share < 0.01 ? "<1 %" : `${Math.round(100 * share)} %`;
}
