// The parts that charts are made of.
// Every label goes in through textContent, so a name from a user's file is never markup.
import { COLOURS } from "./colours.js";

const SVG = "http://www.w3.org/2000/svg";
export const colour = (i) => COLOURS[i % COLOURS.length];

/** @param {string | number} text */
export function add(parent, tag, attributes = {}, text = "") {
  const inDrawing = tag === "svg" || parent.namespaceURI === SVG;
  const node = inDrawing ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = String(text);
  return parent.appendChild(node);
}

export const short = (value) => (value + 0).toLocaleString("en", { maximumSignificantDigits: 4 });

// A map from values to pixels, with round ticks.
export function scale(values, from, to, { log = false, count = 4, whole = false } = {}) {
  const f = log ? Math.log10 : (v) => v;
  const usable = values.filter((v) => v !== null && (!log || v > 0)).map(f);
  let low = usable.length ? Math.min(...usable) : 0;
  let high = usable.length ? Math.max(...usable) : 1;
  const margin = (high - low) * 0.04 || (whole ? 0.5 : Math.abs(high) * 0.1 || 1);
  low -= margin;
  high += margin;
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const round = power * [1, 2, 5, 10].find((k) => k * power >= rough * 0.8);
  const step = whole || (log && high - low > 1.5) ? Math.max(1, round) : round;
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(log ? Number((10 ** (k * step)).toPrecision(2)) : k * step);
  const place = (v) => from + ((Math.max(low, f(v)) - low) / (high - low)) * (to - from);
  return Object.assign(place, { ticks });
}

export function canvas(figure, chart, width, height) {
  return add(figure, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": chart.title });
}

// Values on hover and on focus. `at` gives the place under the pointer, as a step along each of
// `sizes`. `show` marks a place in a layer, and returns its words. The arrow keys move too.
export function probe(figure, svg, sizes, at, show) {
  const layer = add(svg, "g", { "pointer-events": "none" });
  const words = add(figure, "p", { class: "mk-readout", "aria-live": "polite" });
  let place = sizes.map((size) => size - 1);
  const go = (wanted) => {
    place = wanted.map((step, i) => Math.max(0, Math.min(sizes[i] - 1, step)));
    layer.replaceChildren();
    words.textContent = show(layer, ...place);
  };
  svg.setAttribute("tabindex", 0);
  svg.onfocus = () => go(place);
  const clear = () => [layer, words].forEach((part) => part.replaceChildren());
  svg.onblur = clear;
  // A finger leaves as soon as it is lifted, and its reading has to stay.
  svg.onpointerleave = (event) => event.pointerType === "mouse" && clear();
  svg.onpointermove = svg.onpointerdown = (event) => {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    go(at(x, y));
  };
  svg.onkeydown = (event) => {
    const [across, up] = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[event.key] ?? [];
    if (across === undefined) return;
    event.preventDefault();
    event.stopPropagation();
    go(sizes.length > 1 ? [place[0] + across, place[1] + up] : [place[0] + across - up]);
  };
  return () => place;
}

export function nearest(values, distance) {
  return values.reduce((best, value, i) => (Math.abs(distance(value)) < Math.abs(distance(values[best])) ? i : best), 0);
}

// Each colour has its own shape too, for readers who cannot tell the colours apart.
export function mark(svg, x, y, i) {
  const sides = [16, 4, 3, 4, 3, 5][i % 6];
  const turn = [0, 0.125, 0, 0, 0.5, 0][i % 6];
  const corners = Array.from({ length: sides }, (_, k) => {
    const angle = 2 * Math.PI * (k / sides + turn);
    return `${x + 4 * Math.sin(angle)},${y - 4 * Math.cos(angle)}`;
  });
  add(svg, "polygon", { points: corners.join(" "), fill: colour(i) });
}

export function key(parent, name, i) {
  mark(add(parent, "svg", { viewBox: "-5 -5 10 10", class: "mk-key", "aria-hidden": "true" }), 0, 0, i);
  add(parent, "span", {}, name);
}

export function legend(parent, entries) {
  const names = new Map(entries.map((entry) => [entry.name, entry.colour]));
  const row = add(parent, "div", { class: "mk-legend" });
  for (const [name, i] of names) key(add(row, "span"), name, i);
  return row;
}
