// The array's health in each band, by element and by bearing.

import { byId, element } from "./dom.js";

// As in display/health.py.
const NOTABLE_ERROR_DEG = 8;
const NOTABLE_BEND_M = 0.01;
const LARGE_ERROR_DEG = 15; // for one element or sector, which scatter more than the whole

const shown = (value) => (value === null ? "–" : String(value));
const isLarge = (degrees) => degrees >= LARGE_ERROR_DEG;

export function drawHealth(bands) {
  byId("health").replaceChildren(...bands.map(drawBand));
}

function drawBand(band) {
  const title = element("h3", "", `${band.frequency_hz / 1e9} GHz: ${verdict(band)}`);
  const parts = [title, element("p", "", findings(band).join(" "))];
  if (band.by_element) parts.push(...byElement(band.by_element));
  if (band.by_sector) parts.push(bySector(band.by_sector));
  return element("div", band.calibration_due ? "due" : "", ...parts);
}

function verdict({ calibration_due: due, sources }) {
  const from = `from ${sources} source${sources === 1 ? "" : "s"}`;
  if (due === null) return `calibration cannot be judged ${from}`;
  return `calibration ${due ? "is due" : "holds"}, ${from}`;
}

function findings({ error_deg: error, removable_deg: removable, ...band }) {
  const bendM = Math.hypot(...(band.bend_m ?? []));
  const part = error >= NOTABLE_ERROR_DEG && removable !== null;
  return [
    !band.phased && "Magnitudes alone are used.",
    error !== null && `The elements are ${Math.round(error)}° off.`,
    part && `Calibration would remove ${Math.round(removable)}°.`,
    bendM >= NOTABLE_BEND_M && `The top is bent by ${Math.round(100 * bendM)} cm.`,
    band.steps_m?.length && `The phase steps at ${band.steps_m.join(", ")} m.`,
    band.shade_top_m !== null && `Some sources are shaded below ${Math.round(band.shade_top_m)} m.`,
  ].filter(Boolean);
}

function byElement({ height_m: heights, error_deg: errors }) {
  const cells = [...heights.keys()]
    .sort((a, b) => heights[a] - heights[b])
    .map((index) => {
      const cell = element("span", isLarge(errors[index]) ? "large" : "", shown(errors[index]));
      cell.title = `Element ${index} at ${heights[index].toFixed(1)} m`;
      return cell;
    });
  const caption = element("p", "note", "Each element's error in degrees, lowest first");
  return [caption, element("div", "cells", ...cells)];
}

function bySector({ sources, error_deg: errors, shade_db: shades, shade_top_m: tops }) {
  const line = (tag, label, values, large = () => false) => {
    const cells = values.map((value) => element(tag, large(value) ? "large" : "", shown(value)));
    return element("tr", "", element(tag, "", label), ...cells);
  };
  const lines = [
    line("th", "From the bow", sources.map((_, index) => `${(360 / sources.length) * index}°`)),
    line("td", "Sources", sources),
    line("td", "Error, °", errors, isLarge),
    line("td", "Shade, dB", shades, (loss) => loss > 0),
  ];
  if (shades.some(Boolean)) lines.push(line("td", "Up to, m", tops.map((top) => top && Math.round(top))));
  return element("table", "", ...lines);
}
