// Draws each map of the page with Leaflet. All links of one colour are one canvas layer, and hovering looks for the
// nearest element itself: a layer per pipe would freeze the page on a city's network.
//
// `new NetworkMap(element, data)` draws in any element that has a height. `data` is what Python's `page_data` gives,
// by default read from the element's script. The handle has `show`, `search`, `showBox`, `onPick` and `remove`.
"use strict";

const WORLD = 256; // the network's extent in pixels at `baseZoom`
const HOVER_PIXELS = 10;
const HIGHLIGHT = "#00b7d4";
const WAYS = [[0, -1], [1, 0], [0, 1], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const FURTHER_PIXELS = [0, 14, 32, 60, 100, 160]; // at which to try a label, in each of those ways
const CELL_PIXELS = 4;
const MAX_NUMBERS = 60;
const LAST_TILE_ZOOM = 19;
const SAVED_TILES = "leakloc.tiles";
const MAX_NAMES = 40;
const MIN_NAMED_PIXELS = 30; // of a pipe on the screen, for its street's name to show

// Leaflet reads a string as HTML, so users' text goes in as an element.
function textElement(lines) {
  const element = document.createElement("div");
  element.textContent = lines.filter(Boolean).join("\n");
  return element;
}

function distanceToLine(line, x, y) {
  let least = Infinity;
  for (let i = 0; i + 3 < line.length; i += 2) {
    const dx = line[i + 2] - line[i], dy = line[i + 3] - line[i + 1];
    const along = Math.max(0, Math.min(1, ((x - line[i]) * dx + (y - line[i + 1]) * dy) / (dx * dx + dy * dy || 1)));
    least = Math.min(least, (line[i] + along * dx - x) ** 2 + (line[i + 1] + along * dy - y) ** 2);
  }
  return Math.sqrt(least);
}

function nearest(count, distanceTo) {
  let best = { index: -1, distance: Infinity };
  for (let index = 0; index < count; index++) {
    const distance = distanceTo(index);
    if (distance < best.distance) best = { index, distance };
  }
  return best;
}

function filled(template, ...values) {
  return template.replace(/\{(\d)\}/g, (_, position) => values[position]);
}

function made(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function symbolPixels(marker) {
  return marker.shape === "target" ? 26 : marker.small ? 9 : 15;
}

// The parts of the view that a label must not hide, in cells of a few pixels.
class Room {
  constructor(size) {
    this.size = size;
    this.across = Math.ceil(size.x / CELL_PIXELS) + 1;
    this.taken = new Uint8Array(this.across * (Math.ceil(size.y / CELL_PIXELS) + 1));
  }

  has({ x, y }) {
    return x >= 0 && y >= 0 && x <= this.size.x && y <= this.size.y;
  }

  // Returns how many cells of a rectangle were taken, and with `take` takes them all.
  cover(middle, half, take) {
    const cell = (value, most) => Math.floor(Math.max(0, Math.min(most, value)) / CELL_PIXELS);
    const [left, right] = [-1, 1].map((way) => cell(middle.x + way * half.x, this.size.x));
    const [top, bottom] = [-1, 1].map((way) => cell(middle.y + way * half.y, this.size.y));
    let count = 0;
    for (let row = top; row <= bottom; row++) {
      for (let at = row * this.across + left; at <= row * this.across + right; at++) {
        count += this.taken[at];
        if (take) this.taken[at] = 1;
      }
    }
    return count;
  }

  takeLine(points) {
    const view = L.bounds([0, 0], this.size), half = L.point(2, 2);
    for (let i = 1; i < points.length; i++) {
      const [from, to] = L.LineUtil.clipSegment(points[i - 1], points[i], view) || [];
      const steps = from ? Math.ceil(from.distanceTo(to) / CELL_PIXELS) : -1;
      for (let step = 0; step <= steps; step++) this.cover(from.add(to.subtract(from).multiplyBy(step / (steps || 1))), half, true);
    }
  }

  // Returns the nearest free place beside a point, or else the one that hides least.
  find(at, half, gap, distances) {
    let best = { hidden: Infinity };
    for (const further of distances) {
      for (const [x, y] of WAYS) {
        const reach = (gap + further) / Math.hypot(x, y), middle = at.add([x * (half.x + reach), y * (half.y + reach)]);
        const hidden = this.cover(middle, half) + (this.has(middle.add(half)) && this.has(middle.subtract(half)) ? 0 : 1e4);
        if (hidden < best.hidden) best = { hidden, middle, further };
        if (!hidden) return best;
      }
    }
    return best;
  }
}

// The choice of a street or aerial background. It starts off each time, since tiles tell a server where the map is.
class Background {
  constructor(map, tools, { providers, own, words }) {
    Object.assign(this, { map, words });
    const isServed = /^https?:$/.test(location.protocol), saved = own.address ? own : this.remembered();
    const options = providers.map(({ name, needsReferrer }, value) => {
      const disabled = Boolean(needsReferrer) && !isServed;
      return made("option", { value, disabled }, disabled ? `${name} (${words.served})` : name);
    });
    const choice = made("select", { ariaLabel: words.title },
      made("option", { value: "" }, words.none), ...options, made("option", { value: "own" }, words.own));
    choice.setAttribute("autocomplete", "off"); // or a reload would bring back the choice without its tiles
    const address = made("input", { value: saved.address, placeholder: "https://…/{z}/{x}/{y}.png", ariaLabel: words.address });
    const credit = made("input", { value: saved.credit, placeholder: words.credit, ariaLabel: words.credit });
    const showOwn = () => this.showOwn({ address: address.value.trim(), credit: credit.value.trim() });
    const form = made("div", { hidden: true }, address, credit, made("button", { type: "button", onclick: showOwn }, words.show));
    form.addEventListener("keydown", (event) => event.key === "Enter" && (event.preventDefault(), showOwn()));
    this.remark = made("small", { role: "status" }, words.privacy);
    choice.addEventListener("change", () => {
      form.hidden = choice.value !== "own";
      this.show(providers[choice.value]);
    });
    this.element = made("div", { className: "background" }, choice, this.remark, form);
    tools.append(this.element);
  }

  remembered(own) {
    const blank = { address: "", credit: "" };
    try {
      if (own) localStorage.setItem(SAVED_TILES, JSON.stringify(own));
      return { ...blank, ...JSON.parse(localStorage.getItem(SAVED_TILES)) };
    } catch {
      return blank; // some browsers keep nothing for a file
    }
  }

  showOwn(own) {
    const rest = own.address.replace(/\{(-?y|[xzsr])\}/g, "a");
    const host = made("a", { href: rest }).hostname;
    const isWhole = [/^https?:\/\//i, /\{z\}/, /\{x\}/, /\{-?y\}/].every((part) => part.test(own.address));
    if (!isWhole || /[{}]/.test(rest) || !host) return this.show(null, this.words.wrong);
    this.remembered(own);
    if (/(^|\.)(openstreetmap|osm)\.org$/.test(host) && location.protocol === "file:") {
      return this.show(null, `OpenStreetMap (${this.words.served})`);
    }
    return this.show({ address: own.address, credit: own.credit || host });
  }

  show(provider, remark = this.words.privacy) {
    for (const part of this.shown || []) part.remove();
    this.remark.textContent = remark;
    if (!provider) return;
    // Only the tiles in view are asked for, once the map is at rest, and the browser caches them.
    const tiles = L.tileLayer(provider.address.replace("{-y}", "{flipped}"), {
      minZoom: -Infinity, maxZoom: Infinity, minNativeZoom: 0, maxNativeZoom: LAST_TILE_ZOOM, referrerPolicy: "origin",
      updateWhenIdle: true, updateWhenZooming: false, flipped: ({ y, z }) => 2 ** z - 1 - y,
    });
    let loaded = 0;
    tiles.on("loading", () => { loaded = 0; }).on("tileload", () => { loaded++; });
    tiles.on("load", () => { this.remark.textContent = loaded ? remark : this.words.failed; });
    const link = provider.link ? { href: provider.link, target: "_blank", rel: "noopener" } : {};
    const credit = L.control({ position: "bottomright" });
    credit.onAdd = () => made("div", { className: "leaflet-control-attribution" }, made(provider.link ? "a" : "span", link, provider.credit));
    this.shown = [tiles.addTo(this.map), credit.addTo(this.map)];
  }
}

class NetworkMap {
  constructor(figure, data = JSON.parse(figure.querySelector("script").textContent)) {
    this.figure = figure;
    this.data = data;
    this.unit = WORLD / data.grid;
    // On Earth, zooms and pixels are those of the tiles, so that they need no warping.
    const { pixelsPerUnit, origin } = data.background || { pixelsPerUnit: this.unit, origin: [0, 0] };
    const scale = pixelsPerUnit / this.unit;
    this.baseZoom = -Math.log2(scale);
    figure.classList.add("drawn");
    const view = figure.querySelector(".view") || figure;
    view.classList.add("view");
    this.map = L.map(view, {
      crs: L.extend({}, L.CRS.Simple, { transformation: new L.Transformation(scale, origin[0], -scale, origin[1]) }),
      renderer: L.canvas({ padding: 0.4 }), attributionControl: false,
      minZoom: this.baseZoom - 1, maxZoom: this.baseZoom + 14, zoomSnap: 0, scrollWheelZoom: false, zoomControl: false,
    });
    L.control.zoom({ zoomInTitle: data.words.zoomIn, zoomOutTitle: data.words.zoomOut }).addTo(this.map);
    this.showBox(data.focus || data.whole);
    this.drawLinks();
    this.drawNodes();
    this.drawMarkers();
    this.drawScale();
    // What comes and goes has a canvas of its own, so that the network is not drawn again at each move of the mouse.
    this.passing = { renderer: L.canvas({ padding: 0.1 }), interactive: false };
    [this.names, this.labels, this.hovered] = [0, 1, 2].map(() => L.layerGroup().addTo(this.map));
    this.found = L.featureGroup().addTo(this.map);
    this.tip = L.tooltip({ direction: "top", offset: [0, -10], opacity: 0.97 });
    this.drawWords();
    this.listen();
    if (data.background) {
      const tools = figure.querySelector(".tools") || view.insertAdjacentElement("beforebegin", made("div", { className: "tools" }));
      this.background = new Background(this.map, tools, data.background);
    }
  }

  // Highlights elements by ID, and stretches by their number, and brings them into view.
  show({ links = [], nodes = [], stretches = [] }) {
    const indices = (ids, wanted) => wanted.map((id) => ids.indexOf(id)).filter((index) => index >= 0);
    const chosen = this.data.stretches.filter(({ label }) => stretches.includes(label));
    this.highlight([...indices(this.data.links.ids, links), ...chosen.flatMap((one) => one.links)], indices(this.data.nodes.ids, nodes));
    if (chosen.length) this.tell(chosen.map(({ name }) => name).join(" · "));
  }

  // Calls back with the IDs of the `node` and the `link` under each click, either of which may be undefined.
  onPick(callback) {
    this.map.on("click", ({ latlng }) => {
      const { node, link } = this.under(latlng.lng / this.unit, latlng.lat / this.unit);
      callback({ node: this.data.nodes.ids[node], link: this.data.links.ids[link] });
    });
  }

  remove() {
    this.listening.abort();
    this.sizing.disconnect();
    this.background?.element.remove();
    this.scale?.remove();
    this.map.remove();
  }

  // Pixels for each unit of `points`.
  get magnification() {
    return 2 ** (this.map.getZoom() - this.baseZoom);
  }

  tell(text) {
    const output = this.figure.querySelector("output");
    if (output) output.textContent = text;
  }

  points(flat) {
    const points = [];
    for (let i = 0; i < flat.length; i += 2) points.push([flat[i + 1] * this.unit, flat[i] * this.unit]);
    return points;
  }

  nodePoint(node) {
    return this.points(this.data.nodes.points.slice(2 * node, 2 * node + 2))[0];
  }

  showBox(box) {
    const room = this.data.markers.some((marker) => marker.labelled) ? 44 : 20;
    this.map.fitBounds(this.points(box), { padding: [room, room], animate: false });
  }

  stroke(lines, color, weight, opacity = 1, options = { interactive: false }) {
    return L.polyline(lines.map((line) => this.points(line)), { color, weight, opacity, ...options });
  }

  drawLinks() {
    const { lines, colouring, widths } = this.data.links;
    this.stroke(lines, this.data.plain, lines.length > 3000 ? 1 : 1.6).addTo(this.map);
    (colouring ? colouring.colours : []).forEach((colour, number) => {
      const members = lines.filter((_, link) => colouring.classes[link] === number);
      if (members.length) this.stroke(members, colour, widths[number]).addTo(this.map);
    });
  }

  drawNodes() {
    const { colouring } = this.data.nodes;
    if (!colouring) return;
    const shown = colouring.classes.filter((number) => number >= 0).length;
    const weight = Math.max(3, Math.min(12, 170 / Math.sqrt(shown)));
    colouring.colours.forEach((color, number) => {
      const dots = colouring.classes.flatMap((found, node) => (found === number ? [this.nodePoint(node)] : []));
      if (dots.length) new Dots(dots, { color, weight, interactive: false }).addTo(this.map);
    });
  }

  drawMarkers() {
    this.data.markers.forEach((marker, order) => {
      const symbol = document.createElement("i");
      symbol.className = `symbol ${marker.shape}`;
      symbol.style.color = marker.colour;
      const size = symbolPixels(marker);
      const icon = L.divIcon({ html: symbol, className: "", iconSize: [size, size] });
      const options = { icon, interactive: false, keyboard: false, zIndexOffset: 30 * order };
      L.marker(this.points(marker.at)[0], options).addTo(this.map);
    });
  }

  drawWords() {
    this.drawNames(this.drawLabels());
  }

  // Names the markers and numbers the stretches where that hides none of the zone. Returns the places of the names.
  drawLabels() {
    const { links, markers, stretches, keptClear } = this.data, room = new Room(this.map.getSize()), places = [];
    const pixels = (flat) => this.points(flat).map((point) => this.map.latLngToContainerPoint(point));
    this.labels.clearLayers();
    for (const link of keptClear) room.takeLine(pixels(links.lines[link]));
    for (const marker of markers) {
      const [at] = pixels(marker.at), half = symbolPixels(marker) / 2 - 2;
      if (room.has(at)) room.cover(at, L.point(half, half), true);
    }
    room.cover(L.point(27, 42), L.point(20, 36), true); // the zoom buttons
    const write = (text, at, half, gap, className) => {
      const { hidden, middle, further } = room.find(at, half, gap, FURTHER_PIXELS.slice(0, className === "order" ? 3 : undefined));
      if (hidden && className === "order") return null; // it shows on zooming in
      room.cover(middle, half, true);
      const place = this.map.containerPointToLatLng(middle);
      L.tooltip({ permanent: true, direction: "center", className: `label ${className}`, opacity: 1 }).setLatLng(place).setContent(textElement([text])).addTo(this.labels);
      const from = at.add(middle.subtract(at).multiplyBy((gap - 5) / middle.distanceTo(at)));
      if (further) L.polyline([this.map.containerPointToLatLng(from), place], { color: "#1c2733", weight: 1, ...this.passing }).addTo(this.labels);
      return place;
    };
    const ruler = (this.ruler ??= document.createElement("canvas").getContext("2d"));
    ruler.font = `650 13px ${getComputedStyle(this.map.getContainer()).fontFamily}`;
    for (const marker of markers.filter(({ labelled, at }) => labelled && room.has(pixels(at)[0]))) {
      const half = L.point(ruler.measureText(marker.name).width / 2 + 8, 11);
      places.push(write(marker.name, pixels(marker.at)[0], half, symbolPixels(marker) / 2 + 5, "name"));
    }
    for (const { label, at } of stretches.filter((one) => room.has(pixels(one.at)[0])).slice(0, MAX_NUMBERS)) {
      write(label, pixels(at)[0], L.point(Math.max(8, 4 + 3.6 * label.length), 8), 7, "order");
    }
    return places;
  }

  // Each street in view is named once, along the pipe nearest to the middle that has room. Labels may repeat.
  drawNames(labelPlaces) {
    const { lines, labels } = this.data.links, names = labels || this.data.links.names;
    if (!names) return;
    this.names.clearLayers();
    const view = this.map.getBounds().pad(-0.06), centre = this.map.getCenter(), zoom = this.magnification;
    const needed = (text) => (labels ? 7.5 * text.length : MIN_NAMED_PIXELS); // a label must not run over other pipes
    const spots = lines.flatMap((line, link) => {
      if (!names[link] || Math.hypot(line.at(-2) - line[0], line.at(-1) - line[1]) * this.unit * zoom < needed(names[link])) return [];
      const middle = 2 * Math.floor(line.length / 4);
      const [[ya, xa], [yb, xb]] = this.points(line.slice(middle - 2, middle + 2));
      const at = L.latLng((ya + yb) / 2, (xa + xb) / 2);
      const angle = -Math.atan((yb - ya) / (xb - xa)) || 0;
      return view.contains(at) ? [{ name: names[link], at, angle, far: L.CRS.Simple.distance(at, centre) }] : [];
    });
    const taken = labelPlaces.map((at) => ({ at, reach: labels ? 0 : 55 }));
    for (const spot of spots.sort((one, other) => one.far - other.far)) {
      const text = spot.name.slice(0, 32), reach = (labels ? 2.4 : 3.4) * text.length;
      const clashes = (other) => (!labels && other.name === spot.name) || L.CRS.Simple.distance(other.at, spot.at) * zoom < other.reach + reach;
      if (taken.length > (labels ? 3 : 1) * MAX_NAMES || taken.some(clashes)) continue;
      taken.push({ ...spot, reach });
      const html = textElement([text]);
      html.style.transform = `translate(-50%, -50%) rotate(${spot.angle}rad) translateY(-10px)`;
      if (labels) html.style.color = "var(--ink)";
      const icon = L.divIcon({ html, className: "street", iconSize: [0, 0] });
      L.marker(spot.at, { icon, interactive: false, keyboard: false, zIndexOffset: -1000 }).addTo(this.names);
    }
  }

  drawScale() {
    if (!this.data.metresPerUnit) return;
    const metres = this.data.metresPerUnit / this.unit;
    this.map.distance = (from, to) => L.CRS.Simple.distance(from, to) * metres;
    this.scale = L.control.scale({ imperial: false, maxWidth: 140 }).addTo(this.map);
    this.figure.querySelector(".legend")?.append(this.scale.getContainer()); // where it covers nothing
  }

  listen() {
    // The wheel scrolls the page until the map is clicked.
    this.map.on("focus mousedown", () => this.map.scrollWheelZoom.enable());
    this.map.on("blur", () => this.map.scrollWheelZoom.disable());
    this.map.on("mousemove click", (event) => this.hover(event.latlng));
    this.map.on("moveend", () => this.drawWords());
    this.map.on("mouseout", () => this.hover(null));
    const { signal } = (this.listening = new AbortController());
    for (const button of this.figure.querySelectorAll("[data-view]")) {
      button.addEventListener("click", () => this.showBox(this.data[button.dataset.view]), { signal });
    }
    this.figure.querySelector("input[type=search]")?.addEventListener("change", (event) => this.search(event.target.value), { signal });
    // A map that was laid out while hidden, as in a background tab or during printing, has no size.
    this.sizing = new ResizeObserver(() => this.map.getContainer().offsetWidth && this.map.invalidateSize());
    this.sizing.observe(this.map.getContainer());
  }

  valueText(colouring, index) {
    return colouring && colouring.texts[index] ? filled(this.data.words.value, colouring.title, colouring.texts[index]) : "";
  }

  linkText(link) {
    const { ids, kinds, lengths, names, colouring } = this.data.links;
    const length = lengths[link] ? `, ${lengths[link]} m` : "";
    return [`${kinds[link]} ${ids[link]}${length}`, names && names[link], this.valueText(colouring, link)];
  }

  nodeText(node) {
    const { ids, colouring } = this.data.nodes;
    return [`${this.data.words.node} ${ids[node]}`, this.valueText(colouring, node)];
  }

  hover(at) {
    this.hovered.clearLayers();
    const lines = at ? this.describe(at.lng / this.unit, at.lat / this.unit) : [];
    if (lines.length) this.tip.setLatLng(at).setContent(textElement(lines)).openOn(this.map);
    else this.tip.close();
  }

  under(x, y) {
    const { nodes, links } = this.data, reach = HOVER_PIXELS / this.magnification / this.unit;
    const node = nearest(nodes.ids.length, (i) => (nodes.points[2 * i] - x) ** 2 + (nodes.points[2 * i + 1] - y) ** 2);
    const link = nearest(links.lines.length, (i) => distanceToLine(links.lines[i], x, y));
    const apart = Math.sqrt(node.distance);
    return { reach, isOnNode: apart < reach / 2, node: apart < reach ? node.index : undefined, link: link.distance < reach ? link.index : undefined };
  }

  describe(x, y) {
    const { links, markers, stretches } = this.data, { reach, isOnNode, node, link } = this.under(x, y);
    const names = markers.filter(({ at }) => Math.hypot(at[0] - x, at[1] - y) < reach).map(({ name }) => name);
    if (isOnNode) return [...names, ...this.nodeText(node)];
    if (link === undefined) return names;
    this.stroke([links.lines[link]], HIGHLIGHT, 11, 0.4, this.passing).addTo(this.hovered);
    const stretch = stretches.find((one) => one.links.includes(link));
    return [...names, stretch && filled(this.data.words.value, stretch.label, stretch.name), ...this.linkText(link)];
  }

  search(typed) {
    const word = typed.trim().toLowerCase();
    const matches = (texts, test) => (texts || []).flatMap((text, i) => (word && test(text.toLowerCase()) ? [i] : []));
    const nodes = matches(this.data.nodes.ids, (id) => id === word);
    let links = matches(this.data.links.ids, (id) => id === word);
    if (!links.length && !nodes.length) links = matches(this.data.links.names, (name) => name.includes(word));
    this.highlight(links, nodes);
    if (word && !links.length && !nodes.length) this.tell(this.data.words.notFound);
  }

  highlight(links, nodes) {
    this.found.clearLayers();
    const words = [...nodes.map((node) => this.nodeText(node)), ...links.map((link) => this.linkText(link))];
    this.tell(words.length > 2 ? filled(this.data.words.found, words.length) : words.flat().filter(Boolean).join(" · "));
    if (!words.length) return;
    if (links.length) this.stroke(links.map((i) => this.data.links.lines[i]), HIGHLIGHT, 15, 0.5, this.passing).addTo(this.found);
    for (const node of nodes) {
      L.circleMarker(this.nodePoint(node), { radius: 13, color: HIGHLIGHT, ...this.passing }).addTo(this.found);
    }
    const streetLevel = this.baseZoom + Math.log2(Math.sqrt(this.data.nodes.ids.length)) - 1.5;
    this.map.fitBounds(this.found.getBounds(), { padding: [60, 60], maxZoom: Math.max(streetLevel, this.map.getZoom()) });
  }
}

// Many dots of one colour as a single layer.
const Dots = L.Polyline.extend({
  options: { noClip: true, smoothFactor: 0 },
  _updatePath() {
    const context = this._renderer._ctx, radius = this.options.weight / 2;
    if (!this._renderer._drawing) return;
    context.beginPath();
    for (const { x, y } of this._rings[0]) {
      context.moveTo(x + radius, y);
      context.arc(x, y, radius, 0, 2 * Math.PI);
    }
    context.globalAlpha = 1;
    context.fillStyle = this.options.color;
    context.fill();
  },
});

const maps = [...document.querySelectorAll("figure.map")].map((figure) => new NetworkMap(figure));

document.addEventListener("click", ({ target }) => {
  const { link, node, stretch } = target.dataset || {};
  if ((link ?? node ?? stretch) === undefined || !maps.length) return;
  // A page of several districts has a map in each section.
  const map = (stretch && maps.find(({ figure }) => figure.closest("section") === target.closest("section"))) || maps[0];
  map.show({ links: [link], nodes: [node], stretches: [stretch] });
  map.figure.scrollIntoView({ behavior: "smooth", block: "nearest" });
});
