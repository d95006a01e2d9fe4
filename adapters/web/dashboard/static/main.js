// Asks the daemon once a second. The page's condition is judged by a timer of its own, so it does
// not depend on an answer, or a failure, ever coming.

import { drawCoverage, showCoverageAbsent } from "./coverage.js";
import { byId, element, setText, utc } from "./dom.js";
import { drawArray, drawLatency } from "./equipment.js";
import { drawHealth } from "./health.js";
import { drawLevels } from "./levels.js";
import { drawEstimate } from "./profile.js";
import { drawSources } from "./sources.js";
import { drawTrend, latestStretchStart } from "./trend.js";
import { drawWeather } from "./weather.js";
import { assess, withoutRadio } from "./words.js";

const POLL_MS = 1000;
const JUDGE_MS = 250;
const TIMEOUT_MS = 3000;
const TREND_EVERY_S = 5;

const spanButtons = [...byId("spans").children];
const spansS = spanButtons.map((button) => Number(button.dataset.spanS));

// The first clock may pause while a tablet sleeps, and the second may be set back.
const stamp = () => [performance.now(), Date.now()];
const secondsSince = (then) => Math.max(...stamp().map((now, index) => now - then[index])) / 1000;

let state = null;
let answered = stamp();
let diagram = null;
let trend = { points: [], spanS: spansS[0], asked: [0, 0] };
let chosenSpanS = null;

async function ask(path) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
  try {
    const response = await fetch(`dashboard/${path}`, { signal: abort.signal });
    if (!response.ok) throw new Error(`${path}: HTTP ${response.status}`);
    return await response.json();
  } finally {
    clearTimeout(timer);
  }
}

async function refresh() {
  const asked = stamp();
  const fresh = await ask("state");
  const wanted = fresh.coverage_time;
  // A diagram that fails to come leaves the rest of the page alive.
  if (wanted !== null && wanted !== diagram?.time) diagram = await ask("coverage").catch(() => null);
  // It counts as an answer only once it is on the screen.
  draw(fresh, assess(fresh, secondsSince(asked)));
  [state, answered] = [fresh, asked];
  if (!trend.points.length || secondsSince(trend.asked) > TREND_EVERY_S) await refreshTrend();
}

// Until a span is chosen, it is the shortest that holds the latest unbroken stretch of estimates,
// so that a run of hours ago does not squeeze the present one into a corner.
async function refreshTrend() {
  let spanS = chosenSpanS ?? spansS.at(-1);
  let points = await ask(`trend?span_s=${spanS}`);
  const heldS = state.now - (latestStretchStart(points) ?? state.now);
  if (chosenSpanS === null && heldS <= spansS.at(-2)) {
    spanS = spansS.find((each) => heldS <= each);
    points = await ask(`trend?span_s=${spanS}`);
  }
  trend = { points, spanS, asked: stamp() };
  drawPast(state);
}

function drawPast({ now }) {
  drawTrend(trend.points, now, trend.spanS, chosenSpanS === null);
  spanButtons.forEach((button, index) =>
    button.setAttribute("aria-pressed", spansS[index] === trend.spanS),
  );
}

function drawStatus({ condition, badge, age, headline, meaning, instead, warnings, sector, estimate }) {
  Object.assign(document.body.dataset, { condition, badge });
  document.title = `${condition === "live" ? headline : badge} – ductwatch`;
  for (const [id, text] of Object.entries({ badge, age, headline, meaning, instead })) setText(id, text);
  setText("sources-sector", sector?.sentence ?? "");
  setText("coverage-sector", sector ? `Only on bearings ${sector.span}` : "");
  document.body.classList.toggle("by-weather", Boolean(estimate && withoutRadio(estimate)));
  document.body.classList.toggle("partial", Boolean(sector));
  if (byId("warnings").textContent !== warnings.join("")) {
    byId("warnings").replaceChildren(...warnings.map((text) => element("li", "", text)));
  }
  // What is not current is taken off the page, not merely marked.
  if (!estimate) {
    drawEstimate(null);
    drawLevels();
    showCoverageAbsent("No current estimate");
  }
  if (condition === "dead") drawWeather(null);
}

function draw(from, verdict) {
  const { estimate } = verdict;
  const levelled = Boolean(from.update?.window?.levels);
  // A ship with no radio has nothing to show in these, unless frames come after all.
  const radioless = Boolean(from.no_receiver) && !from.update?.array && !levelled;
  for (const id of ["sources-panel", "latency-panel"]) byId(id).hidden = radioless;
  byId("array-panel").hidden = radioless || (levelled && !from.update.array);
  if (estimate) {
    drawEstimate(estimate);
    drawLevels(estimate.levels);
    if (from.coverage_time !== null && diagram) drawCoverage(diagram, from.example_radio);
    else showCoverageAbsent(from.coverage_failed ? "Coverage could not be computed" : "Computing coverage…");
  }
  drawWeather(from.update?.weather, estimate && withoutRadio(estimate));
  if (!radioless) {
    drawSources(from.update, verdict.condition === "live");
    drawArray(from.update?.array, from.update?.motion);
    drawHealth(from.update?.health ?? []);
    drawLatency(from.latencies_s);
  }
  drawPast(from);
  drawStatus(verdict);
}

function judge() {
  const silentS = secondsSince(answered);
  const verdict = assess(state, silentS);
  drawStatus(verdict);
  setText("clock", state && verdict.condition !== "dead" ? `${utc(state.now + silentS)} UTC` : "");
}

function redraw() {
  if (state) draw(state, assess(state, secondsSince(answered)));
}

async function poll() {
  try {
    if (!document.hidden) await refresh(); // nobody is looking, so no coverage is computed
  } catch (error) {
    console.warn(error);
  }
  setTimeout(poll, POLL_MS);
}

spanButtons.forEach((button, index) =>
  button.addEventListener("click", () => {
    chosenSpanS = spansS[index];
    refreshTrend().catch(console.warn);
  }),
);
addEventListener("resize", redraw);
addEventListener("themechange", redraw);
document.addEventListener("visibilitychange", judge);
setInterval(judge, JUDGE_MS);
poll();
