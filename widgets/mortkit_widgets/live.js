
// In a notebook: anywidget hands over the view that Python worked out. This follows draw.js.
export default {
  render({ model, el }) {
    const status = add(el, "p", { class: "mk-status", role: "status" });
    const root = add(el, "div");
    const redraw = () => draw(root, model.get("view"));
    model.on("change:view", redraw);
    model.on("change:status", () => {
      status.textContent = model.get("status");
      root.style.opacity = model.get("status") ? 0.5 : 1;
    });
    redraw();
    return onResize(root, redraw);
  },
};
