// Draws a view (see views.py), in JupyterLab and in the published book alike.
// Every label goes in through textContent, so a name from a user's file is never markup.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "currentColor", "#8C8C8C"];
const SVG = "http://www.w3.org/2000/svg";
const colour = (i) => COLOURS[i % COLOURS.length];

function add(parent, tag, attributes = {}, text = "") {
  const inDrawing = tag === "svg" || parent.namespaceURI === SVG;
  const node = inDrawing ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function short(value) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(4));
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

// A map from values to pixels, with round ticks.
function scale(values, from, to, { log = false, count = 4, whole = false } = {}) {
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

function canvas(figure, chart, width, height) {
  return add(figure, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": chart.title });
}

// Each colour has its own shape too, for readers who cannot tell the colours apart.
function mark(svg, x, y, i) {
  const sides = [16, 4, 3, 4, 3, 5][i % 6];
  const turn = [0, 0.125, 0, 0, 0.5, 0][i % 6];
  const corners = Array.from({ length: sides }, (_, k) => {
    const angle = 2 * Math.PI * (k / sides + turn);
    return `${x + 4 * Math.sin(angle)},${y - 4 * Math.cos(angle)}`;
  });
  add(svg, "polygon", { points: corners.join(" "), fill: colour(i) });
}

function key(parent, name, i) {
  mark(add(parent, "svg", { viewBox: "-5 -5 10 10", class: "mk-key", "aria-hidden": "true" }), 0, 0, i);
  add(parent, "span", {}, name);
}

function legend(figure, entries) {
  const names = new Map(entries.map((entry) => [entry.name, entry.colour]));
  if (names.size < 2) return;
  const row = add(figure, "div", { class: "mk-legend" });
  for (const [name, i] of names) key(add(row, "span"), name, i);
}

const CHARTS = {
  lines(figure, chart, width) {
    const height = chart.wide ? Math.min(300, width * 0.7) : 200;
    const svg = canvas(figure, chart, width, height);
    const heights = chart.series.flatMap((s) => [...s.y, ...(s.lower ?? []), ...(s.upper ?? [])]);
    const x = scale(chart.series.flatMap((s) => s.x), 52, width - 12, { whole: true, count: width / 70 });
    const y = scale(heights, height - 34, 6, { log: chart.log });
    for (const tick of y.ticks) {
      add(svg, "line", { x1: 52, x2: width - 12, y1: y(tick), y2: y(tick), class: "mk-grid" });
      add(svg, "text", { x: 47, y: y(tick) + 4, "text-anchor": "end" }, short(tick));
    }
    for (const tick of x.ticks) add(svg, "text", { x: x(tick), y: height - 19, "text-anchor": "middle" }, tick);
    add(svg, "text", { x: (width + 40) / 2, y: height - 3, "text-anchor": "middle" }, chart.xLabel);
    for (const s of chart.series) {
      const points = (values) => values.flatMap((v, i) => (v === null ? [] : [[x(s.x[i]), y(v)]]));
      const line = points(s.y).filter((_, i) => !chart.log || s.y.filter((v) => v !== null)[i] > 0);
      if (s.lower) {
        const outline = [...points(s.lower), ...points(s.upper).reverse()];
        add(svg, "polygon", { points: outline.join(" "), fill: colour(s.colour), opacity: 0.22 });
      }
      if (s.dots) {
        for (const [cx, cy] of line) add(svg, "circle", { cx, cy, r: 1.8, fill: colour(s.colour) });
        continue;
      }
      add(svg, "polyline", { points: line.join(" "), fill: "none", stroke: colour(s.colour), "stroke-width": 1.8 });
      if (chart.series.length > 1 || line.length === 1) {
        for (const [px, py] of line.length <= 6 ? line : line.slice(-1)) mark(svg, px, py, s.colour);
      }
    }
    legend(figure, chart.series);
  },

  dots(figure, chart, width) {
    const left = 14 + 6.5 * Math.min(18, Math.max(...chart.labels.map((label) => label.length)));
    const row = chart.labels.length > 6 ? 16 : 34;
    const height = row * chart.labels.length + 22;
    const svg = canvas(figure, chart, width, height);
    const x = scale(chart.series.flatMap((s) => s.y), left, width - 24, { count: 3 });
    for (const tick of x.ticks) add(svg, "text", { x: x(tick), y: height - 4, "text-anchor": "middle" }, short(tick));
    chart.labels.forEach((label, i) => {
      const y = row * (i + 0.5);
      add(svg, "text", { x: left - 8, y: y + 4, "text-anchor": "end" }, label.length > 18 ? `${label.slice(0, 17)}…` : label);
      add(svg, "line", { x1: left, x2: width - 24, y1: y, y2: y, class: "mk-grid" });
      for (const s of chart.series) if (s.y[i] != null) mark(svg, x(s.y[i]), y, s.colour);
    });
    legend(figure, chart.series);
  },

  folds(figure, chart, width) {
    const row = Math.min(22, 150 / chart.rows.length);
    const cell = (width - 30) / chart.years.length;
    const svg = canvas(figure, chart, width, row * chart.rows.length + 18);
    chart.rows.forEach((roles, i) => {
      [...roles].forEach((role, j) => {
        const size = { x: 15 + j * cell, y: i * row, width: cell * 0.9, height: row * 0.88 };
        add(svg, "rect", { ...size, fill: ["currentColor", COLOURS[0], COLOURS[4]][role], opacity: role === "0" ? 0.1 : 1 });
      });
    });
    for (const j of [0, chart.years.length >> 1, chart.years.length - 1]) {
      add(svg, "text", { x: 15 + (j + 0.5) * cell, y: row * chart.rows.length + 13, "text-anchor": "middle" }, chart.years[j]);
    }
    legend(figure, [{ name: "train", colour: 0 }, { name: "test", colour: 4 }]);
  },

  ranking(figure, chart) {
    const body = add(add(figure, "table", { class: "mk-ranking" }), "tbody");
    const longest = Math.max(...chart.rows.map((row) => Math.abs(row.value))) || 1;
    for (const row of chart.rows) {
      const line = add(body, "tr");
      key(add(line, "th", { scope: "row" }), row.name, row.colour);
      add(line, "td", { class: "mk-score" }, row.text);
      const bar = add(add(line, "td", { class: "mk-bar" }), "div");
      Object.assign(bar.style, { width: `${(100 * Math.abs(row.value)) / longest}%`, background: colour(row.colour) });
    }
  },
};

function draw(root, view) {
  root.className = "mk-view tex2jax_ignore mathjax_ignore";
  // Draw at about the size that will be shown, so that the text is legible on a phone too.
  const room = Math.min(root.clientWidth || 680, 1100);
  const columns = Math.max(1, Math.min(Math.floor(room / 300), view.charts.length > 4 ? 3 : 2));
  root.replaceChildren();
  add(root, "p", { class: "mk-title", role: "status" }, view.title);
  for (const note of view.notes) add(root, "p", { class: "mk-note" }, note);
  const grid = add(root, "div", { class: "mk-charts" });
  grid.style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
  for (const chart of view.charts) {
    const figure = add(grid, "div", { class: chart.wide ? "mk-wide" : "" });
    add(figure, "p", { class: "mk-caption" }, chart.title);
    CHARTS[chart.type](figure, chart, chart.wide ? room : room / columns - 12);
  }
  if (view.code) add(root, "pre", { class: "mk-code", tabindex: 0, "aria-label": "The Python call" }, view.code);
}

// Draw again when the room changes: a phone is turned, or a side bar closes.
function onResize(root, redraw) {
  let width = root.clientWidth;
  const observer = new ResizeObserver(() => {
    if (root.clientWidth === width) return;
    width = root.clientWidth;
    requestAnimationFrame(redraw);
  });
  observer.observe(root);
  return () => observer.disconnect();
}
