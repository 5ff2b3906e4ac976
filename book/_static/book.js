// The theme gives some controls no name, or one that differs from the words on them.
addEventListener("load", () => {
  for (const control of document.querySelectorAll(".search-button-field, .theme-switch-button, summary[aria-label]")) {
    if (control.matches(".theme-switch-button")) {
      control.append(Object.assign(document.createElement("span"), { className: "visually-hidden", textContent: control.ariaLabel }));
    }
    control.removeAttribute("aria-label");
  }
  for (const toggle of document.querySelectorAll(".bd-sidenav summary")) {
    toggle.ariaLabel = `Pages under ${toggle.closest("li").querySelector("a").textContent.trim()}`;
  }
});
