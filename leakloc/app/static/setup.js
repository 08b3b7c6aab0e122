// Setting up: files are read as soon as they have arrived, and loggers are matched on the map one after another.
"use strict";

const MAX_OFFERED_IDS = 12;
const stepForm = document.getElementById("step");

if (stepForm.matches(".step-files, .step-loggers")) {
  stepForm.addEventListener("uploaded", ({ target }) => {
    const isRefused = target.closest(".field").querySelector(".error").textContent;
    if (!isRefused && target.querySelector("li")) stepForm.requestSubmit(stepForm.querySelector("button"));
  });
}

// A reload brings back what was typed, which should not lie in a closed fold.
for (const input of all(".fold :is(input[type=text], select)", stepForm)) {
  const isChanged = input.options ? !input.selectedOptions[0]?.defaultSelected && input.selectedIndex > 0 : input.value !== input.defaultValue;
  if (isChanged) input.closest(".fold").open = true;
}

onClick(".loggers [aria-expanded]", (button) => {
  const details = document.getElementById(button.getAttribute("aria-controls"));
  button.ariaExpanded = String(details.hidden);
  details.hidden = !details.hidden;
});

class Matching {
  constructor(table, shown) {
    Object.assign(this, { table, shown, aimed: null, pins: new Map() });
    this.inputs = all("[data-picks]", table);
    this.prompt = Object.assign(document.createElement("p"), { className: "prompt", role: "status" });
    shown.map.getContainer().append(this.prompt);
    this.ring = L.layerGroup().addTo(shown.map);
    document.querySelector(".panel").addEventListener("focusin", ({ target }) => this.aim(this.inputs.includes(target) ? target : null));
    table.addEventListener("input", (event) => this.typed(event));
    table.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || !this.inputs.includes(event.target)) return;
      event.preventDefault();
      this.inputs[this.inputs.indexOf(event.target) + 1]?.focus();
    });
    for (const select of all("[name^=kind]", table)) this.followKind(select);
    for (const input of this.inputs) this.pin(input);
  }

  elements(input) {
    return this.shown.data[input.dataset.picks === "link" ? "links" : "nodes"];
  }

  placeOf(input) {
    const index = this.elements(input).ids.indexOf(input.value.trim());
    if (index < 0) return null;
    if (input.dataset.picks === "node") return this.shown.nodePoint(index);
    return L.latLngBounds(this.shown.points(this.shown.data.links.lines[index])).getCenter();
  }

  followKind(select) {
    select.closest("tbody").querySelector("[data-picks]").dataset.picks = select.value === "flow" ? "link" : "node";
  }

  typed({ target, isTrusted }) {
    if (target.name.startsWith("kind")) this.followKind(target);
    if (!this.inputs.includes(target)) return;
    this.pin(target);
    this.aim(target);
    // The map filled it in. A row that was only corrected leads to no other.
    const next = this.inputs.slice(this.inputs.indexOf(target) + 1).find((input) => !input.value);
    if (!isTrusted && !target.defaultValue && next) next.focus();
  }

  aim(input) {
    this.aimed?.closest("tbody").classList.remove("aimed");
    this.aimed = input;
    this.ring.clearLayers();
    this.prompt.textContent = "";
    if (!input) return;
    const row = input.closest("tbody"), at = this.placeOf(input), word = input.value.trim().toLowerCase();
    row.classList.add("aimed");
    this.prompt.textContent = filled(this.table.dataset[input.dataset.picks === "link" ? "pickLink" : "pickNode"], row.dataset.logger);
    const near = word && !at ? this.elements(input).ids.filter((id) => id.toLowerCase().includes(word)) : [];
    document.getElementById("ids").replaceChildren(...near.slice(0, MAX_OFFERED_IDS).map((id) => new Option(id)));
    if (!at) return;
    L.circleMarker(at, { radius: 14, color: HIGHLIGHT, ...this.shown.passing }).addTo(this.ring);
    if (!this.shown.map.getBounds().contains(at)) this.shown.map.panTo(at);
  }

  // A match that has not been checked yet is shown under its logger's name.
  pin(input) {
    this.pins.get(input)?.remove();
    const at = input.value !== input.defaultValue && this.placeOf(input);
    if (!at) return;
    const pin = L.circleMarker(at, { radius: 6, color: "#fff", weight: 2, fillColor: "#102a40", fillOpacity: 1, ...this.shown.passing });
    pin.bindTooltip(textElement([input.closest("tbody").dataset.logger]), { permanent: true, direction: "bottom", offset: [0, 6], className: "label" });
    this.pins.set(input, pin.addTo(this.shown.map));
  }
}

if (document.querySelector(".loggers") && typeof maps !== "undefined") new Matching(document.querySelector(".loggers"), maps[0]);
