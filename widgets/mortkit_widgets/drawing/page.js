
// On a published page: native controls pick among the views of publish.py.
import { draw, onResize } from "./draw.js";
import { FORMULAS } from "./formulas.js";
import { add } from "./svg.js";
function mount(host, name, id, { controls, views }) {
  const start = JSON.parse(host.dataset.start);
  // The page's address can hold a setting, as in ?explorer.nahead=3#explorer.
  const asked = new URL(location.href).searchParams;
  const chosen = controls.map(({ name, values }) => {
    const place = values.map(String).indexOf(asked.get(`${id}.${name}`));
    return place < 0 ? Math.max(0, values.indexOf(start[name])) : place;
  });
  host.id = id;
  host.replaceChildren();
  const form = add(host, "div", { class: "mk-controls" });
  const root = add(host, "div");
  const link = add(host, "a", { class: "mk-link" }, "Link to this setting");
  link.onclick = (event) => {
    event.preventDefault();
    history.replaceState(null, "", link.href);
    link.textContent = "The page's address now has this setting";
  };
  const inputs = controls.map((control, i) => {
    const label = add(form, "label");
    add(label, "span", {}, control.label);
    const input = control.kind === "range" ? add(label, "input", { type: "range", min: 0, max: control.values.length - 1 }) : add(label, "select");
    if (control.kind === "select") control.labels.forEach((text, value) => add(input, "option", { value }, text));
    else add(label, "span", { class: "mk-value", "aria-hidden": "true" });
    input.name = control.name;
    input.oninput = () => {
      chosen[i] = Number(input.value);
      update();
    };
    return input;
  });

  function redraw() {
    const values = Object.fromEntries(controls.map((control, i) => [control.name, control.values[inputs[i].value]]));
    draw(root, name in FORMULAS ? FORMULAS[name](views.start, values) : views[inputs.map((input) => input.value).join()]);
  }

  let pending;
  function update() {
    inputs.forEach((input, i) => {
      // nahead reaches only as far as the years that trainset1 leaves, and goes back when it can.
      if (input.name === "nahead") input.max = inputs[0].max - inputs[0].value;
      input.value = chosen[i];
      if (controls[i].kind !== "range") return;
      input.nextSibling.textContent = controls[i].labels[input.value];
      input.setAttribute("aria-valuetext", controls[i].labels[input.value]);
    });
    const address = new URL(location.href);
    const linked = controls.some((control) => address.searchParams.has(`${id}.${control.name}`));
    inputs.forEach((input, i) => address.searchParams.set(`${id}.${input.name}`, controls[i].values[input.value]));
    // Once the address has a setting, it follows the controls. Browsers limit how often it may change.
    clearTimeout(pending);
    if (linked) pending = setTimeout(() => history.replaceState(null, "", address.search + location.hash), 100);
    Object.assign(link, { href: Object.assign(address, { hash: id }), textContent: "Link to this setting" });
    redraw();
  }
  root.addEventListener("mk-move", ({ detail }) => {
    controls.forEach((control, i) => control.name in detail && (chosen[i] = control.values.indexOf(detail[control.name])));
    update();
  });
  update();
  onResize(root, redraw);
  if (location.hash === `#${id}`) host.scrollIntoView();
}

// The reverse of Python's b85encode, which keeps a page smaller than base64 does.
function fromBase85(text) {
  const letters = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~";
  const digit = Object.fromEntries([...letters].map((letter, i) => [letter, i]));
  const bytes = new DataView(new ArrayBuffer(4 * Math.ceil(text.length / 5)));
  for (let i = 0; i < text.length; i += 5) {
    let word = 0;
    for (let k = i; k < i + 5; k++) word = 85 * word + (digit[text[k]] ?? 84);
    bytes.setUint32((4 * i) / 5, word);
  }
  return bytes.buffer.slice(0, Math.floor((4 * text.length) / 5));
}

window["mortkitShow"] = async (name, packed) => {
  const stream = new Blob([fromBase85(packed)]).stream().pipeThrough(new DecompressionStream("gzip"));
  const payload = await new Response(stream).json();
  const hosts = document.querySelectorAll(`.mortkit-page[data-widget="${name}"]`);
  hosts.forEach((host, i) => mount(host, name, i ? `${name}-${i + 1}` : name, payload));
};
