// Charts of time series on canvases. Times are seconds on the network's clock, and are written as if they were UTC.
// A column of pixels shows the lowest and the highest of its readings, so a year draws as fast as a day, spikes and all.
"use strict";

const MINUTE = 60, HOUR = 3600, DAY = 86400, WEEK = 7 * DAY;
const MARGIN = { left: 56, right: 14, top: 5, bottom: 5 };
const INKS = { measured: "#1769aa", simulated: "#c25a00", rule: "#e6ebf0", text: "#566473", cursor: "#1c2733" };
const BANDS = {
  zoom: { ink: "#566473", dash: [2, 2] },
  period: { ink: "#1769aa", dash: [] },
  baseline: { ink: "#1f6b49", dash: [5, 3] },
  span: { ink: "#b71c1c", dash: [], isHatched: true },
  leftOut: { ink: "#6b7783", dash: [], isHatched: true },
};
const MAX_GAP_STEPS = 2.5; // a line is broken where readings are further apart than this many usual steps
const MAX_SHAPED_PIXEL_S = 3 * HOUR; // days too narrow to show their shape are taken whole, and the nights make an edge
const LANGUAGE = document.documentElement.lang === "en" ? "en-GB" : document.documentElement.lang;

function dateFormat(parts) {
  const format = new Intl.DateTimeFormat(LANGUAGE, { timeZone: "UTC", ...parts });
  return (second) => format.format(second * 1000);
}

const numberFormats = [];
function numberText(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" };
  return (numberFormats[decimals] ??= new Intl.NumberFormat(LANGUAGE, digits)).format(value);
}

const CLOCK = { hour: "2-digit", minute: "2-digit" };
const TIME_TEXTS = {
  clock: dateFormat(CLOCK),
  day: dateFormat({ weekday: "short", day: "numeric", month: "short" }),
  month: dateFormat({ month: "short", year: "numeric" }),
  whole: dateFormat({ weekday: "short", day: "numeric", month: "short", year: "numeric", ...CLOCK }),
};

class Series {
  constructor(times, values) {
    Object.assign(this, { times, values });
    const stride = Math.ceil(times.length / 500), steps = [];
    for (let i = 1; i < times.length; i += stride) steps.push(times[i] - times[i - 1]);
    this.step = steps.sort((one, other) => one - other)[steps.length >> 1] || HOUR;
  }

  // The server sends pairs of a whole second and a single-precision value.
  static from(buffer) {
    const seconds = new Uint32Array(buffer), values = new Float32Array(buffer), length = seconds.length / 2;
    return new Series(Uint32Array.from({ length }, (_, i) => seconds[2 * i]), Float32Array.from({ length }, (_, i) => values[2 * i + 1]));
  }

  firstFrom(second) {
    let low = 0, high = this.times.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.times[middle] < second) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  at(second) {
    const index = this.firstFrom(second - this.step / 2);
    return this.times[index] <= second + this.step / 2 ? this.values[index] : NaN;
  }

  // The mean of these readings over each step of another series, less that series.
  less(other) {
    const times = [], values = [];
    other.times.forEach((second, row) => {
      const own = this.values.subarray(this.firstFrom(second - other.step / 2), this.firstFrom(second + other.step / 2));
      if (!own.length) return;
      times.push(second);
      values.push(own.reduce((sum, value) => sum + value, 0) / own.length - other.values[row]);
    });
    return new Series(times, Float32Array.from(values));
  }

  // The runs without a gap between two times, each a flat list of time, lowest and highest, once per pixel at most.
  runs([first, last], pixels) {
    const perPixel = (last - first) / pixels, column = perPixel > MAX_SHAPED_PIXEL_S ? Math.ceil(perPixel / DAY) * DAY : perPixel;
    const { times, values } = this, longest = Math.max(MAX_GAP_STEPS * this.step, 2 * perPixel);
    const end = Math.min(this.firstFrom(last) + 1, times.length), runs = [];
    let run, columnEnd = -Infinity;
    for (let i = Math.max(this.firstFrom(first) - 1, 0); i < end; i++) {
      const value = values[i];
      if (times[i] < columnEnd) {
        if (value < run[run.length - 2]) run[run.length - 2] = value;
        else if (value > run[run.length - 1]) run[run.length - 1] = value;
        continue;
      }
      if (!run || times[i] - times[i - 1] > longest) runs.push((run = []));
      run.push(times[i], value, value);
      columnEnd = (Math.floor(times[i] / column) + 1) * column; // fixed columns do not flicker as the view slides
    }
    return runs;
  }
}

// A canvas with times across it. All of a page's are given one width, so that they line up.
class Surface {
  constructor(canvas, view, width) {
    const { clientWidth, clientHeight } = canvas, ratio = devicePixelRatio;
    const size = [Math.round(clientWidth * ratio), Math.round(clientHeight * ratio)];
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    Object.assign(this, { view, height: clientHeight, left: MARGIN.left, right: width - MARGIN.right });
    this.pen = canvas.getContext("2d");
    this.pen.reset();
    this.pen.scale(ratio, ratio);
    Object.assign(this.pen, { font: "11.5px 'Segoe UI', system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  }

  x(second) {
    return this.left + ((second - this.view[0]) / (this.view[1] - this.view[0])) * (this.right - this.left);
  }

  rule(x, y, width, height, ink) {
    this.pen.fillStyle = ink;
    this.pen.fillRect(Math.round(x), Math.round(y), width, height);
  }

  text(text, x, y, textAlign, ink = INKS.text) {
    Object.assign(this.pen, { textAlign, fillStyle: ink }).fillText(text, x, y);
  }

  clip() {
    this.pen.beginPath();
    this.pen.rect(this.left, 0, this.right - this.left, this.height);
    this.pen.clip();
  }

  band({ kind, seconds, label }) {
    const { pen, height } = this, { ink, dash, isHatched } = BANDS[kind];
    const [from, to] = seconds.map((second) => Math.max(this.left - 2, Math.min(this.right + 2, this.x(second))));
    if (to <= this.left || from >= this.right) return;
    pen.save();
    pen.beginPath();
    pen.rect(from, 0, Math.max(to - from, 1), height);
    Object.assign(pen, { fillStyle: `${ink}1c`, strokeStyle: `${ink}55`, lineWidth: 1 }).fill();
    pen.clip();
    pen.beginPath();
    for (let x = from - height; isHatched && x < to; x += 9) {
      pen.moveTo(x, height);
      pen.lineTo(x + height, 0);
    }
    pen.stroke();
    Object.assign(pen, { strokeStyle: ink, lineWidth: 3 }).setLineDash(dash);
    pen.strokeRect(from, -3, to - from, height + 6);
    if (label && pen.measureText(label).width < to - from - 8) this.text(label, from + 5, 8, "left", ink);
    pen.restore();
  }

  line(runs, y, kind, areDays) {
    const { pen } = this, isSimulated = kind === "simulated";
    Object.assign(pen, { strokeStyle: INKS[kind], fillStyle: INKS[kind], lineWidth: isSimulated ? 1.3 : 1.6 });
    pen.setLineDash(isSimulated ? [5, 3] : []);
    for (const run of runs) {
      let swing = 0;
      for (let i = 0; i < run.length; i += 3) swing += y(run[i + 1]) - y(run[i + 2]);
      if (run.length === 3) pen.fillRect(this.x(run[0]) - 1.5, y(run[2]) - 1.5, 3, y(run[1]) - y(run[2]) + 3);
      else if (areDays) {
        if (!isSimulated) this.fillBand(run, y, 0.18);
        for (const edge of [1, 2]) this.trace(run, (i) => y(run[i + edge]));
      } else if (swing > 1.5 * (run.length / 3)) this.fillBand(run, y, isSimulated ? 0.6 : 1, isSimulated ? 0.5 : 0.8);
      else this.trace(run, (i) => y(run[i + 1]), (i) => y(run[i + 2]));
    }
  }

  trace(run, ...heights) {
    this.pen.beginPath();
    for (let i = 0; i < run.length; i += 3) for (const height of heights) this.pen.lineTo(this.x(run[i]), height(i));
    this.pen.stroke();
  }

  // Bars, since a path that zigzags over the whole height is slow to fill or to stroke.
  fillBand(run, y, opacity, rim = 0.5) {
    this.pen.globalAlpha = opacity;
    for (let i = 0; i < run.length; i += 3) {
      const next = Math.min(i + 3, run.length - 3), x = Math.floor(this.x(run[i]));
      const top = y(Math.max(run[i + 2], run[next + 1])), bottom = y(Math.min(run[i + 1], run[next + 2]));
      this.pen.fillRect(x, top - rim, next === i ? 1 : Math.floor(this.x(run[next])) - x, bottom - top + 2 * rim);
    }
    this.pen.globalAlpha = 1;
  }
}

function timeTicks([first, last], pixels) {
  const least = ((last - first) * 96) / pixels, ticks = [];
  const step = [5 * MINUTE, 15 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, WEEK, 2 * WEEK].find((one) => one >= least);
  if (step) {
    const phase = step >= WEEK ? 4 * DAY : 0; // 1970 began on a Thursday
    for (let second = Math.ceil((first - phase) / step) * step + phase; second <= last; second += step) {
      ticks.push({ second, text: TIME_TEXTS[second % DAY ? "clock" : "day"](second) });
    }
    return ticks;
  }
  const months = [1, 2, 3, 6].find((count) => count * 30 * DAY >= least) || 12 * Math.ceil(least / (365 * DAY));
  const year = new Date(first * 1000).getUTCFullYear();
  for (let month = 0, second; (second = Date.UTC(year, month) / 1000) <= last; month += months) {
    if (second >= first) ticks.push({ second, text: TIME_TEXTS.month(second) });
  }
  return ticks;
}

function valueRange(lines, [first, last], includesZero) {
  let [low, high] = includesZero ? [0, 0] : [Infinity, -Infinity];
  for (const run of lines.flat()) {
    for (let i = 0; i < run.length; i += 3) {
      if (run[i] >= first && run[i] <= last) [low, high] = [Math.min(low, run[i + 1]), Math.max(high, run[i + 2])];
    }
  }
  const room = Math.max(0.05 * (high - low), 0.01);
  return low <= high ? [low - room, high + room] : null;
}

// `lines` has a series by kind. `emptyText` is shown if none has a reading in view.
function drawChart(canvas, { view, width, lines, bands, cursor, includesZero, emptyText }) {
  const surface = new Surface(canvas, view, width), { left, right, height } = surface;
  const drawn = Object.entries(lines).map(([kind, series]) => [kind, series.runs(view, right - left)]);
  const range = valueRange(drawn.map(([, runs]) => runs), view, includesZero), inner = height - MARGIN.top - MARGIN.bottom;
  const y = (value) => MARGIN.top + ((range[1] - value) / (range[1] - range[0])) * inner;
  for (const { second } of timeTicks(view, right - left)) surface.rule(surface.x(second), 0, 1, height, INKS.rule);
  if (range) {
    const least = ((range[1] - range[0]) * 18) / Math.max(inner, 18), power = 10 ** Math.floor(Math.log10(least));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least), decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
    for (let count = Math.ceil(range[0] / step); count * step <= range[1]; count++) {
      surface.rule(left, y(count * step), right - left, 1, includesZero && !count ? INKS.text : INKS.rule);
      surface.text(numberText(count * step, decimals), left - 6, y(count * step), "right");
    }
  } else surface.text(emptyText, (left + right) / 2, height / 2, "center");
  surface.clip();
  for (const band of bands) surface.band(band);
  for (const [kind, runs] of range ? drawn : []) surface.line(runs, y, kind, view[1] - view[0] > MAX_SHAPED_PIXEL_S * (right - left));
  if (cursor !== null) surface.rule(surface.x(cursor), 0, 1, height, INKS.cursor);
}

function drawAxis(canvas, { view, width }) {
  const surface = new Surface(canvas, view, width);
  surface.rule(surface.left, 0, surface.right - surface.left, 1, INKS.text);
  for (const { second, text } of timeTicks(view, surface.right - surface.left)) {
    const x = surface.x(second);
    surface.rule(x, 0, 1, 4, INKS.text);
    surface.text(text, Math.min(x, width - 4 - surface.pen.measureText(text).width / 2), 13, "center");
  }
}

// All the readings of one series, with the part that is in view.
function drawOverview(canvas, { extent, view, width, series, bands }) {
  const surface = new Surface(canvas, extent, width), { left, right, height, pen } = surface;
  surface.rule(left, 0, right - left, height, "#f1f4f7");
  surface.clip();
  if (series) {
    if (series.overview?.width !== width) series.overview = { width, runs: series.runs(extent, right - left) };
    const { runs } = series.overview, [low, high] = valueRange([runs], extent, false) || [0, 1];
    pen.fillStyle = "#8393a2";
    for (const run of runs) surface.fillBand(run, (value) => (height * (high - value)) / (high - low), 0.6);
  }
  for (const band of bands) surface.band({ ...band, label: "" });
  const [from, to] = view.map((second) => surface.x(second));
  surface.rule(left, 0, from - left, height, "#ffffffa0");
  surface.rule(to, 0, right - to, height, "#ffffffa0");
  Object.assign(pen, { strokeStyle: INKS.cursor, lineWidth: 1.5 }).strokeRect(from + 1, 1, Math.max(to - from - 2, 2), height - 2);
}
