// The diagram of folds. One can be picked to see its forecasts, and the first one's edges can be dragged.
import { COLOURS } from "./colours.js";
import { add, canvas, probe, short } from "./svg.js";

const [TRAIN, TEST] = ["1", "2"];
const FEWEST_YEARS = 3;
const INK = 6; // the page's own colour

// The years of a role in words, as in "1986 to 1990, 1993".
function yearsOf(years, roles, role) {
  const runs = [...roles.matchAll(new RegExp(`${role}+`, "g"))];
  return runs.map(({ index, 0: run }) => years[index] + (run.length > 1 ? ` to ${years[index + run.length - 1]}` : "")).join(", ");
}

// A fold's forecasts, with what was known then and what happened next.
/** @param {import("./views").Chart} chart */
function forecastsOf({ years, rows, forecasts }, i) {
  const having = (role) => years.flatMap((_, j) => (rows[i][j] === role ? [j] : []));
  const observed = (name, places, colour) => ({ name, colour, x: places.map((j) => years[j]), y: places.map((j) => forecasts.observed[j]) });
  const tested = observed("what happened", having(TEST), INK);
  const series = [
    { ...observed("training years", having(TRAIN), 0), dots: true },
    ...forecasts.models.map(({ name, colour, y }) => ({ name, colour, x: tested.x, y: y[i] })),
    { ...tested, dots: true },
  ];
  return { type: "lines", title: `Fold ${i + 1} of ${rows.length}. ${forecasts.title}`, xLabel: "year", wide: true, series };
}

// A drag redraws the diagram, so it is followed on the window and not on the handle.
function drag(handle, root, yearsAt, setting) {
  handle.onpointerdown = (event) => {
    event.stopPropagation();
    event.preventDefault();
    const measure = yearsAt();
    const done = new AbortController();
    let last = "";
    addEventListener("pointermove", ({ clientX }) => {
      const detail = setting(measure(clientX));
      if (JSON.stringify(detail) !== last) root.dispatchEvent(new CustomEvent("mk-move", { detail }));
      last = JSON.stringify(detail);
    }, { signal: done.signal });
    for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => done.abort(), { signal: done.signal });
  };
}

/** @param {HTMLElement} figure @param {import("./views").Chart} chart */
export function foldDiagram(figure, chart, width, drawChart) {
  const { years, rows, movable, forecasts } = chart;
  const [left, top] = [24, movable ? 26 : 2];
  const [row, cell] = [Math.min(24, 160 / rows.length), (width - left - 14) / years.length];
  const bottom = top + row * rows.length;
  const svg = canvas(figure, chart, width, bottom + 18);
  const x = (j) => left + j * cell;
  const gap = Math.min(2, cell / 8, row / 6);
  rows.forEach((roles, i) => {
    [...roles].forEach((role, j) => {
      const size = { x: x(j), y: top + i * row, width: cell - gap, height: row - gap, rx: gap };
      add(svg, "rect", { ...size, fill: ["currentColor", COLOURS[0], COLOURS[4]][role], opacity: role === "0" ? 0.08 : 1 });
    });
    if (row > 11) add(svg, "text", { x: left - 7, y: top + (i + 0.5) * row + 3, "text-anchor": "end" }, i + 1);
  });
  const every = [1, 2, 5, 10, 20, 50].find((step) => step * cell > 42) ?? 100;
  years.forEach((year, j) => j % every || add(svg, "text", { x: x(j + 0.5), y: bottom + 13, "text-anchor": "middle" }, year));

  const outline = (i) => ({ x: left - 2, y: top + i * row - 1, width: cell * years.length + 3, height: row - gap + 2, rx: 3 });
  const picked = add(svg, "g", { "pointer-events": "none" });
  const place = probe(figure, svg, [rows.length], (_, py) => [Math.floor((py - top) / row)], (layer, i) => {
    add(layer, "rect", { ...outline(i), class: "mk-probe" });
    return `fold ${i + 1}: trains on ${yearsOf(years, rows[i], TRAIN)}; is tested on ${yearsOf(years, rows[i], TEST)}`;
  });
  const root = /** @type {HTMLElement} */ (figure.closest(".mk-view"));
  if (movable) {
    const [trained, ahead] = [rows[0].lastIndexOf(TRAIN) + 1, rows[0].lastIndexOf(TEST) - rows[0].lastIndexOf(TRAIN)];
    const within = (value, low, high) => Math.max(low, Math.min(high, Math.round(value)));
    const yearsAt = () => {
      const box = svg.getBoundingClientRect();
      return (clientX) => (((clientX - box.left) * width) / box.width - left) / cell;
    };
    /** @type {[string, number, (count: number) => object][]} */
    const edges = [
      ["trainset1", trained, (count) => ({ trainset1: within(count, FEWEST_YEARS, years.length - 1) })],
      ["nahead", trained + ahead, (count) => ({ nahead: within(count - trained, 1, years.length - trained) })],
    ];
    for (const [name, j, setting] of edges) {
      const handle = add(svg, "g", { class: "mk-handle", "data-moves": name, transform: `translate(${x(j) - gap / 2})` });
      add(handle, "rect", { x: name === "nahead" ? -4 : -24, width: 28, height: top + row, fill: "transparent" });
      add(handle, "rect", { x: -3, y: 8, width: 6, height: top + row - 8, rx: 3, fill: "currentColor" });
      const outside = name === "nahead" && x(j) < width - 60;
      if (outside || name === "trainset1" || ahead * cell > 60) add(handle, "text", { x: outside ? 8 : -8, y: 18, "text-anchor": outside ? "start" : "end" }, name);
      drag(handle, root, yearsAt, setting);
    }
  }
  if (!forecasts) return;
  figure.querySelector(".mk-readout").setAttribute("data-hint", "Drag the first fold's edges. Pick a fold to see its forecasts.");
  const below = add(figure, "div", { class: "mk-fold" });
  const pick = (i) => {
    root.dataset.fold = String(i); // it stays picked when a control moves
    picked.replaceChildren();
    add(picked, "rect", { ...outline(i), class: "mk-picked" });
    below.replaceChildren();
    drawChart(below, forecastsOf(chart, i));
    const scores = forecasts.models.filter(({ scores }) => scores[i] !== null).map(({ name, scores }) => `${name} ${short(scores[i])}`);
    add(below, "p", { class: "mk-note" }, `${forecasts.measure} in this fold, over all ages and populations: ${scores.join("; ")}.`);
  };
  svg.addEventListener("click", ({ target }) => /** @type {Element} */ (target).closest(".mk-handle") || pick(place()[0]));
  svg.addEventListener("keyup", ({ key }) => key.startsWith("Arrow") && pick(place()[0]));
  pick(Math.min(Number(root.dataset.fold ?? 0), rows.length - 1));
}
