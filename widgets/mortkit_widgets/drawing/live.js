// In a notebook: anywidget hands over the view that Python worked out.
import { draw, onResize } from "./draw.js";
import { add } from "./svg.js";

// ipywidgets lets one type beside a slider of options, and then ignores it. So Python is told.
function followTyping(el, send, signal) {
  let before = "";
  const readout = ({ target }) => target.matches?.(".widget-readout") && target.closest(".mk-options")?.closest(".mk-panel")?.contains(el) && target;
  const listen = (type, act) => document.addEventListener(type, (event) => readout(event) && act(readout(event), event), { capture: true, signal });
  listen("focusin", (box) => (before = box.textContent));
  listen("keydown", (box, event) => {
    event.stopPropagation(); // or the notebook takes a digit for a command
    if (event.key !== "Enter") return;
    event.preventDefault();
    box.blur();
  });
  listen("focusout", (box) => {
    const [typed, place] = [box.textContent, Number(box.closest(".mk-options").className.match(/mk-place-(\d+)/)[1])];
    box.textContent = before; // until the slider has moved
    if (typed !== before) send({ place, typed });
  });
}

// A refusal is repeated under the control that caused it.
function markControl(el, view) {
  const panel = el.closest(".mk-panel");
  panel?.querySelector(".mk-error")?.remove();
  panel?.querySelector("[aria-invalid]")?.removeAttribute("aria-invalid");
  const control = panel?.querySelector(`.mk-place-${view.control}`);
  control?.querySelector("input, select")?.setAttribute("aria-invalid", "true");
  if (control) add(control, "p", { class: "mk-error", role: "alert" }, view.notes[0]);
}

// ipywidgets gives a slider's handles no name that a screen reader could say.
function nameHandles(el) {
  for (const handle of el.closest(".mk-panel")?.querySelectorAll(".mk-control .noUi-handle") ?? []) {
    handle.ariaLabel = handle.closest(".mk-control").querySelector(".widget-label").textContent;
  }
}

export default {
  render({ model, el }) {
    const status = add(el, "p", { class: "mk-status", role: "status" });
    const [bar, words] = [add(status, "progress", { hidden: "" }), add(status, "span")];
    const root = add(el, "div");
    const redraw = () => {
      draw(root, model.get("view"));
      markControl(el, model.get("view"));
      nameHandles(el);
    };
    model.on("change:view", redraw);
    model.on("change:status", () => {
      words.textContent = model.get("status");
      bar.hidden = !model.get("status");
      root.style.opacity = model.get("status") ? 0.5 : 1;
    });
    root.addEventListener("mk-move", ({ detail }) => model.send(detail));
    const closed = new AbortController();
    followTyping(el, (message) => model.send(message), closed.signal);
    redraw();
    const stop = onResize(root, redraw);
    return () => {
      closed.abort();
      stop();
    };
  },
};
