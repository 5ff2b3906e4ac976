
// On a published page: native controls pick among the views of publish.py. This follows draw.js.
function mount(host, { controls, views, oneAtATime }) {
  const start = JSON.parse(host.dataset.start);
  const home = controls.map((control) => Math.max(0, control.values.indexOf(start[control.name])));
  host.replaceChildren();
  const form = add(host, "div", { class: "mk-controls" });
  if (oneAtATime) add(host, "p", { class: "mk-note" }, "On this page one slider moves at a time. In a notebook they all do.");
  const root = add(host, "div");
  const inputs = controls.map((control, i) => {
    const label = add(form, "label");
    add(label, "span", {}, control.name);
    const input = control.kind === "range" ? add(label, "input", { type: "range", min: 0, max: control.values.length - 1 }) : add(label, "select");
    if (control.kind === "select") control.labels.forEach((text, value) => add(input, "option", { value }, text));
    else add(label, "span", { class: "mk-value", "aria-hidden": "true" });
    Object.assign(input, { name: control.name, value: home[i], oninput: () => update(i) });
    return input;
  });
  const setting = () => inputs.map((input) => input.value).join();
  const redraw = () => draw(root, views[setting()]);

  function update(moved) {
    if (oneAtATime) inputs.forEach((input, i) => i === moved || (input.value = home[i]));
    // nahead reaches only as far as the years that trainset1 leaves.
    const { trainset1, nahead } = Object.fromEntries(inputs.map((input) => [input.name, input]));
    if (trainset1) nahead.max = trainset1.max - trainset1.value;
    inputs.forEach((input, i) => {
      if (controls[i].kind !== "range") return;
      input.nextSibling.textContent = controls[i].labels[input.value];
      input.setAttribute("aria-valuetext", controls[i].labels[input.value]);
    });
    redraw();
  }
  update(-1);
  onResize(root, redraw);
}

window.mortkitShow = async (name, packed) => {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const payload = await new Response(stream).json();
  for (const host of document.querySelectorAll(`.mortkit-page[data-widget="${name}"]`)) mount(host, payload);
};
