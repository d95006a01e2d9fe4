// The transmitters, the array's elements and the latency.

import { Chart } from "./chart.js";
import { bar, byId, duration, element, row, setText } from "./dom.js";

const FULL_BAR_DB = 30;
const QUIET_AFTER_S = 10;
const SOURCE_STATES = { used: "in use", no_signal: "not heard", set_aside: "set aside", no_atlas: "not used" };

const decibels = (value) => (value === null ? "–" : `${Math.round(value)} dB`);

function describeSource({ state, age_s: ageS }) {
  if (state === "used" && ageS > QUIET_AFTER_S) return `${duration(ageS)} ago`;
  return SOURCE_STATES[state] ?? state;
}

export function drawSources(sources) {
  const rows = [...sources]
    .sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }))
    .map((source) => {
      // Isolated, so that right-to-left marks in a name cannot reorder the row.
      const name = element("bdi", "", source.name);
      name.title = source.name;
      const cells = [
        name,
        (source.frequency_hz / 1e9).toFixed(2),
        decibels(source.level_db),
        bar((source.snr_db ?? 0) / FULL_BAR_DB, decibels(source.snr_db)),
        describeSource(source),
      ];
      // A source that is not heard is no fault: its silence may be evidence.
      return row("td", cells, ["used", "no_signal"].includes(source.state) ? "" : "unused");
    });
  const heading = row("th", rows.length ? ["Name", "GHz", "Level", "Over noise", ""] : ["None"]);
  byId("sources").replaceChildren(heading, ...rows);
}

export function drawArray(array, motion) {
  const heights = array?.heights_m ?? [];
  const faults = new Map(array?.faults.map((each) => [each.element, each]));
  const cells = [...heights.keys()]
    .sort((a, b) => heights[a] - heights[b])
    .map((index) => {
      const cell = element("span", faults.has(index) ? "faulty" : "", String(index));
      cell.title = `${heights[index].toFixed(1)} m: ${faults.get(index)?.fault ?? "working"}`;
      return cell;
    });
  byId("elements").replaceChildren(...cells);
  const working = `${heights.length - faults.size} of ${heights.length} elements in use, lowest first`;
  setText("array-summary", array ? working : "no data");
  const named = [...faults.values()].map(
    (each) => `${each.element} at ${each.height_m.toFixed(1)} m is ${each.fault}`,
  );
  setText("faults", named.length ? `Left out: element ${named.join("; ")}.` : "");
  setText("motion", motion ? describeMotion(motion) : "");
}

function describeMotion({ attitude, leftover_lean_deg: lean }) {
  const sensor = attitude ? "Roll and pitch are corrected" : "No roll and pitch are received";
  return `${sensor}; ${lean.toFixed(2)}° of lean is left.`;
}

export function drawLatency(latenciesS) {
  const values = latenciesS.map((seconds) => 1000 * seconds);
  const sorted = [...values].sort((a, b) => a - b);
  const [typical, worst] = [sorted[values.length >> 1], sorted.at(-1)];
  const summary = `typically ${Math.round(typical)} ms, at worst ${Math.round(worst)} ms`;
  setText("latency-summary", values.length ? summary : "no data");
  const chart = new Chart(
    byId("latency"),
    { low: 0, high: Math.max(values.length - 1, 1), bare: true },
    { low: 0, high: Math.ceil((worst ?? 0) / 20 + 0.01) * 20, title: "ms" },
    "Time from frame to update, for the latest updates",
  );
  chart.line("line thin", values.map((value, index) => [index, value]));
}
