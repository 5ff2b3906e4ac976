// The controls of controls.py, which appends the line that exports one of them.

function make(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

export function ticks({ model, el }) {
  const group = make(el, "fieldset", { className: "mk-ticks" });
  const tick = () => {
    for (const box of group.querySelectorAll("input")) box.checked = model.get("value").includes(box.value);
  };
  const build = () => {
    group.replaceChildren();
    make(group, "legend", { textContent: model.get("description") });
    for (const value of model.get("options")) {
      const label = make(group, "label");
      make(label, "input", { type: "checkbox", value });
      make(label, "span", { textContent: value });
    }
    tick();
  };
  group.onchange = ({ target }) => {
    const others = model.get("value").filter((value) => value !== target.value);
    model.set("value", target.checked ? [...others, target.value] : others);
    model.save_changes();
  };
  model.on("change:options", build);
  model.on("change:value", tick);
  build();
}

export function upload({ model, el }) {
  const PIECE = 4e6;
  const zone = make(el, "label", { className: "mk-drop" });
  const words = make(zone, "span", { textContent: model.get("words") });
  const input = make(zone, "input", { type: "file", multiple: true });
  const list = make(el, "div", { className: "mk-files" });
  const show = () => {
    list.replaceChildren();
    model.get("names").forEach((name, place) => {
      make(list, "span", { textContent: name });
      const onclick = () => model.send({ kind: "remove", place });
      make(list, "button", { className: "mk-button", textContent: "Remove", ariaLabel: `Remove ${name}`, onclick });
    });
  };
  model.on("change:names", show);
  show();
  async function send(files) {
    if (!files.length) return;
    if (files.some((file) => file.size > model.get("most"))) {
      words.textContent = `That is over the limit of ${model.get("most") / 1e6} MB. Drop a smaller file, or `;
      return;
    }
    model.send({ kind: "start" });
    for (const file of files) {
      for (let at = 0; at === 0 || at < file.size; at += PIECE) {
        model.send({ kind: "piece", name: file.name }, undefined, [await file.slice(at, at + PIECE).arrayBuffer()]);
      }
    }
    model.send({ kind: "end" });
    input.value = ""; // so that a mended file of the same name can be picked again
  }
  input.onchange = () => send([...input.files]);
  zone.ondragover = zone.ondrop = (event) => {
    event.preventDefault();
    event.stopPropagation();
    if (event.type === "drop") send([...event.dataTransfer.files]);
  };
}

export function downloads({ model, el }) {
  const view = Math.random(); // a widget may be shown twice, and only the one that asked saves
  for (const [name, textContent] of Object.entries(model.get("files"))) {
    make(el, "button", { className: "mk-button", textContent, onclick: () => model.send({ name, view }) });
  }
  const outcome = make(el, "p", { className: "mk-unsaved", role: "alert" });
  model.on("msg:custom", (message, buffers) => {
    if (message.view !== view) return;
    outcome.textContent = buffers?.length ? "" : "Nothing was saved. The cause is given above.";
    if (!buffers?.length) return;
    const href = URL.createObjectURL(new Blob(buffers));
    Object.assign(document.createElement("a"), { href, download: message.name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  });
}
