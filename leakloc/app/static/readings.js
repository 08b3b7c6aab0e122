// The readings' screen: charts that share a view and a cursor, linked to the map and to the fields of the periods.
"use strict";

const FIRST_VIEW_S = 4 * WEEK, MIN_VIEW_S = HOUR;
const MAX_WEEKS_UNASKED = 6; // that are simulated on opening the page
const GRIP_PIXELS = 6, DRAG_PIXELS = 4;
const FIRST_CHARTS = 3;

const byId = (id) => document.getElementById(id);
const clamped = (value, low, high) => Math.max(low, Math.min(high, value));

// A span of time as two fields hold it. Both of their ends are included, and a date alone includes its whole day.
class SpanFields {
  constructor(holder) {
    this.inputs = all("input[type=text]", holder);
  }

  read(extent) {
    const seconds = this.inputs.map(({ value }, isEnd) => {
      const [, date, clock] = value.trim().match(/^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d))?/) || [];
      return Date.parse(`${date}T${clock || "00:00"}Z`) / 1000 + isEnd * (clock ? MINUTE : DAY);
    });
    return seconds.every(Number.isNaN) ? null : seconds.map((second, end) => (Number.isNaN(second) ? extent[end] : second));
  }

  write([first, last]) {
    const length = first % DAY || last % DAY ? 16 : 10;
    [first, last - MINUTE].forEach((second, end) => {
      this.inputs[end].value = new Date(second * 1000).toISOString().slice(0, length).replace("T", " ");
    });
    this.inputs[0].dispatchEvent(new Event("input", { bubbles: true }));
  }
}

class Readings {
  constructor(data, shownMap) {
    Object.assign(this, { data, shownMap, charts: new Map(), cursor: null, drag: null, anchor: null, zoomBand: null });
    this.extent = [Math.floor(data.extent[0] / DAY) * DAY, (Math.floor(data.extent[1] / DAY) + 1) * DAY];
    this.box = document.querySelector(".charts");
    this.fields = Object.fromEntries(all("[data-band]").map((holder) => [holder.dataset.band, new SpanFields(holder)]));
    this.tags = L.layerGroup().addTo(shownMap.map);
    const kept = JSON.parse(localStorage.getItem(data.address)) || {};
    const isCurrent = kept.last === data.extent[1];
    byId("difference").checked = Boolean(kept.difference);
    this.setView(isCurrent ? kept.view : [this.extent[1] - FIRST_VIEW_S, this.extent[1]]);
    const known = data.loggers.filter(({ label }) => kept.shown?.includes(label));
    const usable = data.loggers.filter((logger) => !logger.is_ignored).slice(0, FIRST_CHARTS);
    for (const logger of known.length ? known : usable) this.toggle(logger);
    this.listenToControls();
    this.listenToPointer();
    this.listenToOverview();
    this.box.addEventListener("keydown", (event) => event.target === this.box && this.press(event));
    this.simulated = null;
    this.simulate(this.weeksInView().slice(-MAX_WEEKS_UNASKED));
  }

  get mode() {
    return document.querySelector("[name=mode]:checked").value;
  }

  get length() {
    return this.view[1] - this.view[0];
  }

  // What is shown

  toggle(logger) {
    const chart = this.charts.get(logger.label);
    chart?.figure.remove();
    if (chart) this.charts.delete(logger.label);
    else this.add(logger);
    for (const tick of all(".choices input")) tick.checked = this.charts.has(tick.value);
    this.tags.clearLayers();
    [...this.charts.values()].forEach((one, order) => {
      const tag = Object.assign(one.figure.querySelector(".tag"), { textContent: order + 1 });
      one.tag = tag.cloneNode(true);
      const icon = L.divIcon({ html: one.tag, className: "", iconSize: [19, 19] }), at = this.placeOf(one.logger);
      if (at) L.marker(at, { icon, interactive: false, keyboard: false, zIndexOffset: 1e5 }).addTo(this.tags);
    });
    this.changed();
  }

  add(logger) {
    const figure = byId("chart").content.firstElementChild.cloneNode(true), part = (selector) => figure.querySelector(selector);
    const chart = { logger, figure, canvas: part("canvas"), values: part(".values") };
    part(".name").textContent = logger.label;
    part(".name").addEventListener("click", () => this.placeOf(logger) && this.shownMap.highlight(...this.elementsOf(logger)));
    part(".hide").addEventListener("click", () => {
      this.toggle(logger);
      this.box.focus();
    });
    part("[name=use]").value = part("[name=ignore]").value = logger.name;
    part("[name=use]").hidden = part(".badge").hidden = !logger.is_ignored;
    part("[name=ignore]").hidden = logger.is_ignored;
    chart.canvas.ariaLabel = `${this.data.words.chart} ${logger.label}`;
    for (const kind of ["pointerenter", "pointerleave"]) {
      figure.addEventListener(kind, () => chart.tag.classList.toggle("lit", kind === "pointerenter"));
    }
    this.charts.set(logger.label, chart);
    this.box.append(figure);
    this.box.scrollTop = this.box.scrollHeight;
    this.load(chart, "measured");
    this.load(chart, "simulated");
  }

  async load(chart, kind) {
    const query = new URLSearchParams({ label: chart.logger.label, simulated: kind === "simulated" });
    const answer = await fetch(`${this.data.address}/series?${query}`).catch(() => null);
    const buffer = answer?.ok && (await answer.arrayBuffer().catch(() => null));
    if (!buffer) return void (byId("simulation").textContent = document.body.dataset.offline);
    const series = Series.from(buffer);
    if (series.times.length < chart[kind]?.times.length) return; // an earlier answer came late
    chart[kind] = series;
    chart.difference = null;
    chart.figure.dataset[kind] = series.times.length;
    this.redraw();
  }

  elementsOf({ kind, element }) {
    const { links, nodes } = this.shownMap.data, found = (ids) => [ids.indexOf(element)].filter((index) => index >= 0);
    return kind === "inflow" ? [[], []] : kind === "flow" ? [found(links.ids), []] : [[], found(nodes.ids)];
  }

  placeOf(logger) {
    if (logger.at === undefined) {
      const { data } = this.shownMap, [[link], [node]] = this.elementsOf(logger);
      const far = ({ at }) => (link === undefined ? 0 : distanceToLine(data.links.lines[link], ...at));
      const [marker] = data.markers.filter(({ name }) => name === logger.name).sort((one, other) => far(one) - far(other));
      logger.at = node !== undefined ? this.shownMap.nodePoint(node) : link !== undefined && marker ? this.shownMap.points(marker.at)[0] : null;
    }
    return logger.at;
  }

  // The view

  setView([first, last]) {
    const length = clamped(last - first, MIN_VIEW_S, this.extent[1] - this.extent[0]);
    const start = clamped(first, this.extent[0], this.extent[1] - length);
    this.view = [start, start + length];
    this.changed();
  }

  zoom(factor, around = this.cursor ?? this.view[0] + this.length / 2) {
    const share = clamped((around - this.view[0]) / this.length, 0, 1), length = clamped(this.length * factor, MIN_VIEW_S, 2 ** 32);
    this.setView([around - share * length, around + (1 - share) * length]);
  }

  slide(seconds) {
    this.setView(this.view.map((second) => second + seconds));
  }

  changed() {
    clearTimeout(this.keeping);
    this.keeping = setTimeout(() => this.keep(), 300);
    this.redraw();
  }

  keep() {
    const kept = { view: this.view, last: this.data.extent[1], shown: [...this.charts.keys()], difference: byId("difference").checked };
    localStorage.setItem(this.data.address, JSON.stringify(kept));
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.draw();
    });
  }

  draw() {
    const { view, extent, cursor, data: { words, spans } } = this, width = this.box.clientWidth, isDifference = byId("difference").checked;
    const chosen = Object.entries(this.fields).map(([kind, fields]) => ({ kind, seconds: fields.read(extent), label: words[kind] }));
    const bands = [...chosen, { kind: "zoom", seconds: this.zoomBand }].filter(({ seconds }) => seconds);
    const whose = byId("field-loggers").value, frame = this.box.getBoundingClientRect(), charts = [...this.charts.values()];
    const inSight = charts.filter(({ figure, measured }) => {
      const { top, bottom } = figure.getBoundingClientRect();
      return measured && bottom > frame.top && top < frame.bottom;
    });
    for (const chart of inSight) {
      const { name, is_ignored } = chart.logger, simulated = chart.simulated || new Series([], []);
      const covering = spans.filter(({ loggers }) => !loggers.length || loggers.includes(name));
      const leftOut = (is_ignored ? [{ seconds: extent }] : covering).map(({ seconds }) => ({ kind: "leftOut", seconds }));
      const own = bands.filter(({ kind }) => kind !== "span" || !whose || whose === name);
      drawChart(chart.canvas, {
        view, width, cursor,
        lines: isDifference ? { measured: (chart.difference ??= chart.measured.less(simulated)) } : { measured: chart.measured, simulated },
        bands: [...leftOut, ...own.map((band) => (chart === inSight[0] ? band : { ...band, label: "" }))],
        includesZero: isDifference,
        emptyText: isDifference ? words.not_simulated : words.gap,
      });
    }
    for (const chart of inSight) chart.values.textContent = this.valuesText(chart);
    drawAxis(document.querySelector(".axis"), { view, width });
    drawOverview(document.querySelector(".overview"), { extent, view, width, bands, series: charts[0]?.measured });
    const ends = cursor === null ? view : [cursor];
    byId("moment").textContent = ends.map(TIME_TEXTS.whole).join(" – ");
    byId("simulate").hidden = Boolean(this.job) || !this.simulated || this.weeksInView().every((week) => this.simulated.includes(week));
  }

  valuesText({ measured, simulated, difference }) {
    if (this.cursor === null) return "";
    const shown = byId("difference").checked ? { difference } : { measured, simulated };
    const values = Object.entries(shown).map(([kind, series]) => [kind, series?.at(this.cursor)]).filter(([, value]) => Number.isFinite(value));
    return values.map(([kind, value]) => `${this.data.words[kind]} ${numberText(value, 2)}`).join(" · ");
  }

  // Choosing

  // The step to which a choice is rounded: whole days for a search where it can be, and finer for what is left out.
  get step() {
    const pixels = (seconds) => (seconds / this.length) * (this.box.clientWidth - MARGIN.left - MARGIN.right);
    if (this.mode === "period" || this.mode === "baseline") return this.length >= 5 * DAY ? DAY : this.length > 6 * HOUR ? HOUR : 5 * MINUTE;
    return [5 * MINUTE, HOUR].find((seconds) => pixels(seconds) >= 2) || DAY;
  }

  choose(one, other) {
    const { step } = this, [first, last] = [Math.min(one, other), Math.max(one, other)];
    if (this.mode === "zoom") this.zoomBand = [first, last];
    else {
      const ends = [first, last].map((second) => Math.round(second / step) * step);
      const start = Math.floor(first / step) * step;
      this.fields[this.mode].write(ends[0] < ends[1] ? ends : [start, start + step]);
      if (this.mode === "span") byId("leaving").open = true;
    }
    this.redraw();
  }

  zoomToBand() {
    if (this.zoomBand) this.setView(this.zoomBand);
    this.zoomBand = null;
  }

  secondAt({ clientX }, [first, last] = this.view) {
    const share = (clientX - this.box.getBoundingClientRect().left - MARGIN.left) / (this.box.clientWidth - MARGIN.left - MARGIN.right);
    return first + clamped(share, 0, 1) * (last - first);
  }

  // Returns the other end of the present choice, if the pointer is on one of its ends.
  grippedAt(event) {
    const ends = this.fields[this.mode]?.read(this.extent) || [], reach = (GRIP_PIXELS * this.length) / this.box.clientWidth;
    const near = ends.findIndex((second) => Math.abs(second - this.secondAt(event)) < reach);
    return near < 0 ? null : ends[1 - near];
  }

  listenToPointer() {
    const { box } = this, isOnPlot = ({ target }) => target.tagName === "CANVAS";
    box.addEventListener("pointerdown", (event) => {
      if (!isOnPlot(event) || event.button) return;
      event.target.setPointerCapture(event.pointerId);
      this.drag = { x: event.clientX, from: this.grippedAt(event) ?? this.secondAt(event), view: event.shiftKey && this.view };
      this.cursor = this.secondAt(event);
      this.redraw();
    });
    box.addEventListener("pointermove", (event) => {
      const { drag } = this, fine = this.length > 2 * DAY ? 15 * MINUTE : MINUTE;
      this.cursor = isOnPlot(event) ? Math.round(this.secondAt(event) / fine) * fine : null;
      if (isOnPlot(event) && !drag) event.target.style.cursor = this.grippedAt(event) === null ? "" : "ew-resize";
      if (drag && (drag.hasMoved ||= Math.abs(event.clientX - drag.x) > DRAG_PIXELS)) {
        if (drag.view) this.slide(this.secondAt({ clientX: drag.x }, drag.view) - this.secondAt(event));
        else this.choose(drag.from, this.secondAt(event));
      }
      this.redraw();
    });
    box.addEventListener("pointerup", (event) => {
      if (this.drag?.hasMoved && !this.drag.view && this.mode === "span") this.offerLogger(event.target);
      this.drag = null;
      this.zoomToBand();
    });
    box.addEventListener("pointercancel", () => (this.drag = this.zoomBand = null));
    box.addEventListener("pointerleave", ({ pointerType }) => {
      if (pointerType === "mouse") this.cursor = null;
      this.redraw();
    });
    box.addEventListener("dblclick", (event) => isOnPlot(event) && this.zoom(Infinity));
    box.addEventListener("scroll", () => this.redraw());
    // Over the titles and the scale the wheel scrolls, and so it does where the charts are part of a long page.
    box.addEventListener("wheel", (event) => {
      const isLongPage = document.documentElement.scrollHeight > innerHeight + 1;
      if (!isOnPlot(event) || event.offsetX < MARGIN.left || (isLongPage && !event.ctrlKey)) return;
      event.preventDefault();
      const scale = event.deltaMode ? 30 : 1;
      if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.slide((scale * event.deltaX * this.length) / box.clientWidth);
      else this.zoom(2 ** clamped((scale * event.deltaY) / 300, -1, 1), this.secondAt(event));
    }, { passive: false });
  }

  // A span that was dragged on one chart is of that logger, until the field says otherwise.
  offerLogger(canvas) {
    const field = byId("field-loggers");
    field.value = [...this.charts.values()].find((chart) => chart.canvas === canvas).logger.name;
    field.dispatchEvent(new Event("input", { bubbles: true }));
  }

  listenToOverview() {
    const overview = document.querySelector(".overview");
    let grip = 0;
    const follow = (event) => this.slide(this.secondAt(event, this.extent) - grip - this.view[0]);
    overview.addEventListener("pointerdown", (event) => {
      overview.setPointerCapture(event.pointerId);
      grip = this.secondAt(event, this.extent) - this.view[0];
      if (grip < 0 || grip > this.length) grip = this.length / 2;
      follow(event);
    });
    overview.addEventListener("pointermove", (event) => overview.hasPointerCapture(event.pointerId) && follow(event));
  }

  press(event) {
    const { step, view, extent, length } = this, from = Math.round(clamped(this.cursor ?? view[0] + length / 2, ...view) / step) * step;
    const stride = Math.max(step, step * Math.round(length / 100 / step));
    const moves = { ArrowLeft: from - stride, ArrowRight: from + stride, PageUp: from - length, PageDown: from + length, Home: extent[0], End: extent[1] };
    const actions = { "+": () => this.zoom(0.5), "=": () => this.zoom(0.5), "-": () => this.zoom(2), 0: () => this.zoom(Infinity), Enter: () => this.zoomToBand(), Escape: () => (this.zoomBand = null) };
    if (event.ctrlKey || event.altKey || event.metaKey || !(event.key in moves || event.key in actions)) return;
    event.preventDefault();
    if (event.key in moves) {
      this.cursor = clamped(moves[event.key], ...extent);
      this.slide(event.key.startsWith("Page") ? this.cursor - from : this.cursor - clamped(this.cursor, ...view));
      this.anchor = event.shiftKey ? this.anchor ?? from : null;
      if (event.shiftKey) this.choose(this.anchor, this.cursor);
    } else actions[event.key]();
    this.draw();
    const values = [...this.charts.values()].map((chart) => `${chart.logger.label} ${this.valuesText(chart)}`);
    byId("spoken").textContent = [byId("moment").textContent, ...values].join(". ");
  }

  listenToControls() {
    const { loggers } = this.data, { map } = this.shownMap;
    onClick("[data-zoom]", (button) => this.zoom(Number(button.dataset.zoom), this.view[0] + this.length / 2));
    onClick(".choices input", (tick) => this.toggle(loggers.find(({ label }) => label === tick.value)));
    onClick("#simulate", () => this.simulate(this.weeksInView()));
    onClick("#stop", () => fetch(`/jobs/${this.job}/cancel`, { method: "POST", redirect: "manual" }));
    document.addEventListener("input", ({ target }) => {
      if (target.name === "mode") this.anchor = this.zoomBand = null;
      this.changed();
    });
    // With no days chosen, the search suggests its own.
    byId("periods").addEventListener("formdata", ({ formData }) => {
      if (![...formData.values()].some(Boolean)) [...formData.keys()].forEach((key) => formData.delete(key));
    });
    byId("filter")?.addEventListener("input", ({ target }) => {
      for (const row of all(".choices li")) row.hidden = !row.textContent.toLowerCase().includes(target.value.trim().toLowerCase());
    });
    // Where several loggers share a place, a click shows or hides them all.
    map.on("click", ({ layerPoint }) => {
      const far = (logger) => (this.placeOf(logger) ? map.latLngToLayerPoint(logger.at).distanceTo(layerPoint) : Infinity);
      const least = Math.min(1.5 * HOVER_PIXELS, ...loggers.map(far)), near = loggers.filter((logger) => far(logger) <= least);
      const hidden = near.filter(({ label }) => !this.charts.has(label));
      for (const logger of hidden.length ? hidden : near) this.toggle(logger);
    });
    new ResizeObserver(() => this.redraw()).observe(this.box);
    addEventListener("pagehide", () => this.keep());
  }

  // Simulating

  weeksInView() {
    const weeks = Object.entries(this.data.weeks).filter(([, monday]) => monday < this.view[1] && monday + WEEK > this.view[0]);
    return weeks.map(([week]) => Number(week));
  }

  async ask(weeks) {
    const body = new URLSearchParams(weeks.map((week) => ["week", week]));
    const answer = await fetch(`${this.data.address}/simulate`, { method: "POST", body }).then((one) => one.json(), () => ({}));
    if (!answer.done) return { warnings: [answer.error || document.body.dataset.offline] };
    const hasGrown = this.simulated && answer.done.length > this.simulated.length;
    this.simulated = answer.done;
    for (const chart of hasGrown ? this.charts.values() : []) this.load(chart, "simulated");
    return answer;
  }

  async simulate(weeks) {
    const status = byId("simulation");
    let answer = await this.ask(weeks), stage;
    if ((this.job = answer.job)) {
      byId("stop").hidden = false;
      this.redraw();
      const { state } = await watchJob(this.job, (report) => {
        if (report && stage !== report.stage) this.ask([]);
        status.textContent = stage = report ? report.stage : document.body.dataset.offline;
      });
      const link = Object.assign(document.createElement("a"), { href: `/jobs/${this.job}`, textContent: this.data.words.not_simulated });
      answer = await this.ask([]);
      if (!["done", "cancelled"].includes(state)) answer.warnings = [link];
    }
    this.job = null;
    byId("stop").hidden = true;
    status.replaceChildren(...answer.warnings.slice(0, 1));
    this.redraw();
  }
}

const readings = new Readings(JSON.parse(byId("readings").textContent), maps[0]);
