// The ship's weather, and the evaporation duct that it gives without the array.

import { byId, row, setText } from "./dom.js";

const SENSORS = {
  air_c: ["Air temperature", "°C", 1],
  sea_c: ["Sea temperature", "°C", 1],
  humidity_percent: ["Humidity", "%", 0],
  wind_m_per_s: ["Wind", "m/s", 1],
  pressure_hpa: ["Pressure", "hPa", 0],
};
const STATES = { used: "used in the estimate", alone: "not checked by the array", set_aside: "set aside", incomplete: "incomplete" };

function ductByWeather({ evaporation_height_m: heightM, interval_m: intervalM }) {
  const interval = intervalM ? ` (90\u00a0%: ${intervalM.map(Math.round).join(" to ")}\u00a0m)` : "";
  return `an evaporation duct of ${Math.round(heightM)} m${interval}`;
}

// For when the array gives no estimate. Weather that it has contradicted is no stand-in.
export function weatherInstead(weather) {
  if (!weather || weather.state === "set_aside" || weather.evaporation_height_m === null) return "";
  return `From the ship's weather alone: ${ductByWeather(weather)}. The weather cannot show a layer aloft.`;
}

export function drawWeather(weather) {
  byId("weather-panel").hidden = !weather;
  if (!weather) return;
  const aside = weather.state === "set_aside";
  setText("weather-state", STATES[weather.state] ?? weather.state);
  byId("weather-panel").classList.toggle("aside", aside);
  let words = "Too little is measured for an estimate from the weather.";
  if (weather.evaporation_height_m !== null) {
    words = aside
      ? `It would give ${ductByWeather(weather)}, which the array contradicts.`
      : `By itself it gives ${ductByWeather(weather)}.`;
  }
  setText("weather-duct", words);
  const rows = Object.entries(SENSORS).map(([key, [name, unit, digits]]) => {
    const reading = weather.readings[key];
    const suspect = weather.suspects.includes(key);
    const shown = Number.isFinite(reading) ? `${reading.toFixed(digits)} ${unit}` : "–";
    return row("td", [suspect ? `${name}: suspect` : name, shown], suspect ? "unused" : "");
  });
  byId("readings").replaceChildren(...rows);
}
