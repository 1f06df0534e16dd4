// Draws each patient's signals with uPlot, from the JSON that charts.py packs.
"use strict";

const NONE = -32768;
const BUCKETS = 1200;
const NARROWEST_S = 4;
const AXIS_PX = 104;
// Okabe and Ito's colours, which stay distinct in colour blindness.
const BLUE = "#0072b2", ORANGE = "#e69f00", RED = "#d55e00", GREEN = "#009e73";
const GREY = "#9aa4b2", INK = "#566070", PAUSE = "#d55e0022";
const STATE_COLOURS = { breathing: GREEN, "not breathing": RED, unknown: GREY };
const PRIORITY_COLOURS = { high: "#d1191f", medium: "#edc200", low: "#1ab3d6" };
const TIME_STEPS_S = [0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400, 604800];

function unpack(base64, Type) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Type(bytes.buffer);
}

class Series {
  constructor({ values, step, rateHz, timesMs }, startS) {
    Object.assign(this, { values: unpack(values, Int16Array), step, rateHz, startS });
    this.timesMs = rateHz ? null : unpack(timesMs, Uint32Array);
  }

  time(i) { return this.startS + (this.rateHz ? i / this.rateHz : this.timesMs[i] / 1000); }

  value(i) { return this.values[i] === NONE ? null : this.values[i] * this.step; }

  indexAt(t) {
    let low = 0, high = this.values.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.time(middle) < t) low = middle + 1; else high = middle;
    }
    return low;
  }

  // All the points in view; or, of too many, each bucket's extremes, so that no peak is lost.
  between(from, to, most) {
    const first = Math.max(this.indexAt(from) - 1, 0);
    const end = Math.min(this.indexAt(to) + 1, this.values.length);
    const size = Math.ceil((end - first) / most), values = this.values, kept = [];
    for (let start = first; start < end; start += size) {
      let low = start, high = start;
      for (let i = start; i < Math.min(start + size, end); i++) {
        if (values[i] === NONE) continue;
        if (values[low] === NONE || values[i] < values[low]) low = i;
        if (values[i] > values[high]) high = i;
      }
      kept.push(...new Set([Math.min(low, high), Math.max(low, high)]));
    }
    return [kept.map((i) => this.time(i)), kept.map((i) => this.value(i))];
  }
}

function clock(t, long) {
  if (!long) return `${+t.toFixed(1)} s`;
  const two = (n) => String(Math.floor(n)).padStart(2, "0");
  return `${Math.floor(t / 3600)}:${two((t / 60) % 60)}:${two(t % 60)}${t % 1 === 0.5 ? ".5" : ""}`;
}

const line = (label, stroke, width = 1.5) => ({ label, stroke, width, points: { show: false } });
const dots = (label, stroke, size = 2.5) => ({
  label, stroke, paths: () => null, points: { show: true, size, width: 0, fill: stroke },
});
const axis = (more) => ({
  stroke: INK, grid: { stroke: "#e4e8ed", width: 1 }, ticks: { show: false }, ...more,
});

function fill(plot, colour, from, to, top = 0, share = 1) {
  const { ctx, bbox } = plot;
  const left = Math.max(plot.valToPos(from, "x", true), bbox.left);
  const right = Math.min(plot.valToPos(to, "x", true), bbox.left + bbox.width);
  if (right <= left) return;
  ctx.save(); // uPlot remembers the last colour that it set
  ctx.fillStyle = colour;
  ctx.fillRect(left, bbox.top + top * bbox.height, Math.max(right - left, 1), share * bbox.height);
  ctx.restore();
}

function level(plot, value, label) {
  const { ctx, bbox } = plot, y = plot.valToPos(value, "y", true), dot = devicePixelRatio;
  if (y < bbox.top || y > bbox.top + bbox.height) return;
  ctx.save();
  Object.assign(ctx, { fillStyle: INK, textAlign: "right", textBaseline: "bottom" });
  for (let x = 0; x < bbox.width; x += 9 * dot) ctx.fillRect(bbox.left + x, y, 5 * dot, dot);
  ctx.fillText(label, bbox.left + bbox.width - 4, y - 2);
  ctx.restore();
}

// Panels that share one axis of time.
class Timeline {
  constructor(figure, data) {
    Object.assign(this, { figure, data, span: data.whole, panels: [], series: {} });
    for (const [name, packed] of Object.entries(data.series)) {
      if (packed) this.series[name] = new Series(packed, data.whole[0]);
    }
    const thinned = data.stride > 1 ? `, one read in ${data.stride}` : "";
    this.add(`Raw RSSI (dBm)${thinned}`, 120, { band: dots("band", BLUE), shoulder: dots("reference tag", GREY) });
    this.add("Raw phase, modulo π (rad)", 90, { phase: dots("band", BLUE) }, () => [0, Math.PI]);
    this.add("Cleaned breathing", 160,
      { waveform: line("waveform", BLUE, 1.2), onsets: dots("breath onset", RED, 5) },
      // One jolt must not flatten the breaths.
      (_, low, high) => [Math.max(Math.min(low, -1.2), -3), Math.min(Math.max(high, 1.2), 3)]);
    this.add("Rate (BPM)", 150, { truth: line("reference", ORANGE, 2), rate: line("shown", BLUE, 2) },
      (_, low, high) => (low === null ? [0, 1.1 * data.limits[1]] : [Math.max(low - 6, 0), high + 6]),
      (plot) => data.limits.forEach((limit) => level(plot, limit, `limit ${limit}`)));
    this.add("Quality", 70, { quality: line("quality", INK) }, () => [-0.1, 1.1], () => {}, { splits: [0, 1] });
    this.addStrips();
    new ResizeObserver(() => {
      for (const { plot } of this.panels) plot.setSize({ width: figure.clientWidth, height: plot.height });
    }).observe(figure);
    figure.addEventListener("dblclick", () => this.show(...data.whole));
    figure.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
    this.show(...data.whole);
  }

  add(title, height, styles, range, draw = () => {}, yAxis = {}) {
    const names = Object.keys(styles).filter((name) => this.series[name]);
    if (!names.length) return;
    const long = this.data.whole[1] > 600, isLast = "state" in styles;
    const value = (_, v) => (v == null ? "–" : +v.toFixed(2));
    const plot = new uPlot({
      title, height, width: this.figure.clientWidth, padding: [6, 28, isLast ? 0 : 6, 0],
      legend: { show: !isLast },
      scales: { x: { time: false, range: () => this.span }, y: range ? { range } : {} },
      axes: [
        axis({ incrs: TIME_STEPS_S, space: 80, size: 24, gap: 4, values: (_, marks) => marks.map((t) => clock(t, long)) }),
        axis({ size: AXIS_PX, space: 24, ...yAxis }),
      ],
      series: [
        { label: "time", value: (_, t) => (t == null ? "–" : clock(t, long)) },
        ...names.map((name) => ({ value, ...styles[name] })),
      ],
      cursor: {
        y: false, points: { show: false }, drag: { setScale: false, dist: 4 }, bind: { dblclick: () => null },
        sync: { key: this.figure.id, filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
        hover: { skip: [undefined], prox: 12 },
      },
      hooks: {
        drawClear: [(u) => this.data.pauses.forEach((pause) => fill(u, PAUSE, ...pause))],
        draw: [draw],
        setSelect: [(u) => this.onSelect(u)],
      },
    }, [[], ...names.map(() => [])], this.figure);
    this.panels.push({ plot, names });
  }

  // A row for each state, so that a short pause cannot hide in a long recording.
  addStrips() {
    const { states, alarms } = this.data, state = this.series.state;
    const kinds = [...new Set(alarms.map(([, , kind]) => kind))];
    const rows = [...states, ...kinds], runs = [];
    for (let i = 0, first = 0; i < state.values.length; i++) {
      if (state.values[i + 1] === state.values[i]) continue;
      const name = states[state.values[i]];
      if (name) runs.push([state.time(first), state.time(i + 1), name]);
      first = i + 1;
    }
    const draw = (plot) => {
      for (const [from, to, row, priority] of [...runs, ...alarms]) {
        const colour = priority ? PRIORITY_COLOURS[priority] : STATE_COLOURS[row];
        fill(plot, colour, from, to, (rows.indexOf(row) + 0.15) / rows.length, 0.7 / rows.length);
      }
    };
    const title = kinds.length ? "State and alarms" : "State (no alarms)";
    this.add(title, 30 + 18 * rows.length, { state: { show: false } }, () => [0, rows.length], draw, {
      splits: () => rows.map((_, row) => rows.length - row - 0.5), values: () => rows, grid: { show: false },
    });
  }

  show(from, to) {
    const [start, end] = this.data.whole;
    const width = Math.min(Math.max(to - from, NARROWEST_S), end - start);
    from = Math.min(Math.max((from + to - width) / 2, start), end - width);
    this.span = [from, from + width];
    Object.assign(this.figure.dataset, { from, to: from + width });
    for (const { plot, names } of this.panels) {
      plot.setData(uPlot.join(names.map((name) => this.points(name, width))));
    }
  }

  points(name, widthS) {
    const series = this.series[name];
    if (name === "onsets" && widthS > 900) return [[], []]; // they would merge into one bar
    return series.between(...this.span, series.rateHz ? BUCKETS : 4 * BUCKETS);
  }

  move(shift, scale, about = 0.5) {
    const [from, to] = this.span, width = to - from;
    const left = from + width * (shift + about * (1 - scale));
    this.show(left, left + width * scale);
  }

  onSelect(plot) {
    const { left, width } = plot.select;
    plot.setSelect({ left: 0, width: 0 }, false);
    if (width > 0) this.show(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  }

  onWheel(event) {
    if (!event.ctrlKey) return;
    event.preventDefault();
    const box = this.panels[0].plot.over.getBoundingClientRect();
    this.move(0, event.deltaY > 0 ? 1.25 : 0.8, (event.clientX - box.left) / box.width);
  }
}

function blandAltman(figure, { rate, truth }, [bias, low, high]) {
  const pairs = new Map();
  for (let i = 0; i < rate.values.length; i++) {
    const ours = rate.value(i), theirs = truth.value(i);
    if (ours === null || theirs === null) continue;
    pairs.set(`${ours.toFixed(1)} ${theirs.toFixed(1)}`, [(ours + theirs) / 2, ours - theirs]);
  }
  const points = [...pairs.values()].sort((a, b) => a[0] - b[0]);
  const levels = { bias, "−1.96 SD": low, "+1.96 SD": high };
  const around = (from, to) => [from - 0.1 * (to - from) - 0.2, to + 0.1 * (to - from) + 0.2];
  new uPlot({
    width: figure.clientWidth, height: 340, legend: { show: false }, cursor: { show: false },
    scales: {
      x: { time: false, range: (_, from, to) => around(from, to) },
      y: { range: (_, from, to) => around(Math.min(from, low, 0), Math.max(to, high, 0)) },
    },
    axes: [axis({ label: "Mean of shown and reference rate (BPM)" }), axis({ label: "Shown − reference (BPM)" })],
    series: [{}, dots("ticks", `${BLUE}99`, 5)],
    hooks: { draw: [(u) => Object.entries(levels).forEach(([name, v]) => level(u, v, `${name} ${v.toFixed(2)}`))] },
  }, [points.map(([mean]) => mean), points.map(([, difference]) => difference)], figure);
}

for (const section of document.querySelectorAll("section")) {
  const data = JSON.parse(section.querySelector("script").textContent);
  const timeline = new Timeline(section.querySelector(".timeline"), data);
  if (data.agreement) blandAltman(section.querySelector(".agreement"), timeline.series, data.agreement);
  section.addEventListener("click", ({ target }) => {
    const { move, span } = target.dataset;
    if (move) timeline.move(...JSON.parse(move));
    if (span) {
      timeline.show(...JSON.parse(span));
      section.querySelector(".controls").scrollIntoView();
    }
  });
}
