// Draws a view (see views.py), in JupyterLab and in the published book alike.
import { add } from "./svg.js";
import { figureFor } from "./charts.js";

function codeBlock(root, code) {
  const box = add(root, "div", { class: "mk-code-box" });
  const text = add(box, "pre", { class: "mk-code", tabindex: 0, "aria-label": "The Python call" }, code);
  const button = add(box, "button", { class: "mk-button", type: "button" }, "Copy the Python");
  button.onclick = async () => {
    getSelection().selectAllChildren(text); // where the clipboard is closed to us, Ctrl+C then works
    const copied = await navigator.clipboard?.writeText(code).then(() => true, () => false);
    button.textContent = copied ? "Copied" : "Press Ctrl+C";
  };
}

// A line on each model. In JupyterLab it links to the chapter in the reader's folder.
function aboutModels(root, models) {
  const box = models.length > 1 ? add(root, "details") : root;
  if (box !== root) add(box, "summary", {}, "What the models are");
  const lab = location.pathname.match(/^(.*?)\/(lab|notebooks)(\/|$)/);
  for (const { name, text, chapter, path } of models) {
    const line = add(box, "p", { class: "mk-note" }, `${name}: ${text}. `);
    if (lab && path) add(line, "a", { href: `${lab[1]}/lab/tree/${path}`, target: "_blank" }, "Its chapter");
    else add(line, "span", {}, `The book's chapter: ${chapter}.`);
  }
}

/** @param {HTMLElement} root @param {import("./views").View} view */
export function draw(root, view) {
  root.className = "mk-view tex2jax_ignore mathjax_ignore";
  // Draw at about the size that will be shown, so that the text is legible on a phone too.
  const room = Math.min(root.clientWidth || 680, 1100);
  const narrow = view.charts.filter((chart) => !chart.wide).length;
  const columns = Math.max(1, Math.min(Math.floor(room / 205), narrow === 3 || narrow > 4 ? 3 : 2));
  root.replaceChildren();
  add(root, "p", { class: "mk-title", role: "status" }, view.title);
  const notes = add(root, "div", { class: "mk-notes" });
  for (const note of view.notes) add(notes, "p", { class: "mk-note" }, note);
  if (view.models) aboutModels(notes, view.models);
  if (view.details) {
    const details = add(root, "details");
    add(details, "summary", {}, view.details[0]);
    add(details, "pre", { class: "mk-code" }, view.details.slice(1).join("\n"));
  }
  const grid = add(root, "div", { class: "mk-charts" });
  grid.style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
  for (const chart of view.charts) figureFor(grid, chart, room, columns);
  // Notes of changing length would move a diagram while it is dragged, so they follow the ranking.
  if (view.charts[0]?.movable) grid.children[1].append(notes);
  if (view.code) codeBlock(root, view.code);
  root.dataset.drawn = String(performance.now());
}

// Draw again when the room changes: a phone is turned, or a side bar closes.
export function onResize(root, redraw) {
  let width = root.clientWidth;
  const observer = new ResizeObserver(() => {
    if (root.clientWidth === width) return;
    width = root.clientWidth;
    requestAnimationFrame(redraw);
  });
  observer.observe(root);
  return () => observer.disconnect();
}
