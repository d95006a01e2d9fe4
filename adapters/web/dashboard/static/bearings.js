// The sources by bearing and range, with the ship in the middle and its bow up.

import { Drawing, roundStep } from "./chart.js";

const MARGIN_PX = 20; // for the bearings' names
const RING_PX = 26; // the width of the outer ring, where sources with no range lie
const RINGS = 4;
const NEAREST_EDGE_KM = 10;
const FARTHEST_EDGE_KM = 200; // one wild range must not squeeze the rest into the middle
const MARK_PX = 4.5;
const ERRORS_IN_90_PERCENT = 1.645;
const LETTER_PX = [7.5, 11];
const LABEL_LETTERS = 8;
const QUARTERS = { 0: "Bow", 90: "Stbd", 180: "Stern", 270: "Port" };

// Each standing has a shape of its own, so that colour is never needed. These centre on (0, 0).
const disc = (r) => `M${-r},0a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
export const SHAPES = {
  used: disc(MARK_PX),
  doubted: "M-4,-4l8,8m0,-8l-8,8",
  resting: disc(MARK_PX - 1),
  unheard: "M0,-5l5,5l-5,5l-5,-5z",
};
const SHIP = "M0,-8q4,4 3,13h-6q-1,-9 3,-13z";

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const around = (x, y, halfWidth, halfHeight) =>
  ({ left: x - halfWidth, right: x + halfWidth, top: y - halfHeight, bottom: y + halfHeight });

class Plan extends Drawing {
  constructor(container, farthestKm) {
    super(container, "Transmitters by bearing and range, bow up. The table gives the same.");
    this.middle = container.clientWidth / 2;
    this.rim = this.middle - MARGIN_PX;
    this.edge = this.rim - RING_PX;
    this.stepKm = roundStep(farthestKm / RINGS);
    this.edgeKm = this.stepKm * Math.ceil(farthestKm / this.stepKm);
    this.taken = []; // boxes that a label must keep clear of
  }

  radius(rangeM) {
    if (rangeM == null) return this.edge + RING_PX / 2;
    return this.edge * Math.min(rangeM / 1000 / this.edgeKm, 1);
  }

  at(bearingDeg, radius) {
    const angle = (bearingDeg * Math.PI) / 180;
    return [this.middle + radius * Math.sin(angle), this.middle - radius * Math.cos(angle)];
  }

  // Clockwise, as the end of a path that goes to its start.
  arc(fromDeg, widthDeg, radius) {
    const [start, end] = [fromDeg, fromDeg + Math.min(widthDeg, 359)].map((each) => this.at(each, radius));
    return `${start}A${radius},${radius} 0 ${Number(widthDeg > 180)} 1 ${end}`;
  }

  circle(className, r) {
    return this.add("circle", { class: className, cx: this.middle, cy: this.middle, r });
  }

  shape(className, d, [x, y]) {
    return this.add("path", { class: className, d, transform: `translate(${x},${y})` });
  }

  drawSector({ from_deg: fromDeg, to_deg: toDeg }) {
    const arc = this.arc(fromDeg, (toDeg - fromDeg + 360) % 360, this.rim);
    this.add("path", { class: "sector", d: `M${this.at(0, 0)}L${arc}z` });
  }

  drawGrid() {
    this.circle("unranged", this.radius(null)).setAttribute("stroke-width", RING_PX);
    for (let km = this.stepKm; km < this.edgeKm; km += this.stepKm) this.circle("grid", this.radius(1000 * km));
    for (const radius of [this.edge, this.rim]) this.circle("frame", radius);
    for (let bearing = 0; bearing < 360; bearing += 30) {
      this.add("path", { class: "grid", d: `M${this.at(0, 0)}L${this.at(bearing, this.rim)}` });
      const [x, y] = this.at(bearing, this.rim + MARGIN_PX / 2);
      const name = this.text(x, y + 4, "middle", QUARTERS[bearing] ?? `${bearing}°`.padStart(4, "0"));
      const upsideDown = bearing > 90 && bearing < 270;
      name.setAttribute("transform", `rotate(${bearing + 180 * upsideDown},${x},${y})`);
    }
    this.shape("ship", SHIP, this.at(0, 0));
  }

  // Along the spoke that the fewest sources lie near.
  drawRanges(bearingsDeg) {
    const crowd = (spoke) => bearingsDeg.filter((each) => Math.abs(((each - spoke + 540) % 360) - 180) < 25).length;
    const [spoke] = [0, 180, 330, 30, 210, 150].sort((a, b) => crowd(a) - crowd(b));
    for (let km = this.stepKm; km <= this.edgeKm; km += this.stepKm) {
      const [x, y] = this.at(spoke, this.radius(1000 * km) - 8);
      this.text(x, y + 4, "middle", `${km} km`);
      this.taken.push(around(x, y, 22, 6));
    }
  }

  drawSource({ name, standing, bearing_deg: bearingDeg, bearing_error_deg: errorDeg, range_m: rangeM }) {
    const radius = this.radius(rangeM);
    const place = this.at(bearingDeg, radius);
    const halfDeg = ERRORS_IN_90_PERCENT * errorDeg;
    if (halfDeg) {
      this.add("path", { class: `error ${standing}`, d: `M${this.arc(bearingDeg - halfDeg, 2 * halfDeg, radius)}` });
    }
    this.shape(`mark ${standing}`, SHAPES[standing], place);
    this.shape("halo", disc(2 * MARK_PX), place).dataset.name = name;
    this.taken.push(around(...place, MARK_PX, MARK_PX));
  }

  // Beside its mark, or not at all where the plot is too full.
  drawLabel({ name, radar, standing, bearing_deg: bearingDeg, range_m: rangeM }) {
    const letters = [...(radar ? name.replace("radar-", "") : name)];
    if (letters.length > LABEL_LETTERS) letters.splice(LABEL_LETTERS - 1, Infinity, "…");
    const [halfWidth, halfHeight] = [(LETTER_PX[0] * letters.length) / 2, LETTER_PX[1] / 2];
    const [dx, dy] = [halfWidth + MARK_PX + 2, halfHeight + MARK_PX + 2];
    const [x, y] = this.at(bearingDeg, this.radius(rangeM));
    const free = [[x + dx, y], [x - dx, y], [x, y - dy], [x, y + dy]].find((place) => {
      const box = around(...place, halfWidth, halfHeight);
      const reach = Math.hypot(Math.abs(place[0] - this.middle) + halfWidth, place[1] - this.middle);
      return reach < this.rim && !this.taken.some((each) => overlap(box, each));
    });
    if (!free) return;
    this.taken.push(around(...free, halfWidth, halfHeight));
    this.text(free[0], free[1] + 4, "middle", letters.join("")).setAttribute("class", `label ${standing}`);
  }
}

// Every source has a bearing and a `standing`, and those that matter most come first.
export function drawBearings(container, sources, sector) {
  const rangesKm = sources.filter((each) => each.range_m != null).map((each) => each.range_m / 1000);
  const plan = new Plan(container, Math.min(Math.max(NEAREST_EDGE_KM, ...rangesKm), FARTHEST_EDGE_KM));
  if (sector) plan.drawSector(sector);
  plan.drawGrid();
  if (rangesKm.length) plan.drawRanges(sources.map((each) => each.bearing_deg));
  for (const source of [...sources].reverse()) plan.drawSource(source);
  for (const source of sources) plan.drawLabel(source);
}
