// The review's two charts, drawn by uPlot in the colours of whichever page holds them.

import { day, hourAndMinute, toTheSecond } from "./words.js";

const LANE_PX = 9;
const WAVE_RANGE = 2.2; // fixed: stretching would make a pause look like breathing
const MIN_ZOOM_PX = 8;

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function axis(more) {
  const line = { stroke: colour("grid"), width: 1 };
  return { stroke: colour("muted"), font: "12px Arial, sans-serif", grid: line, ticks: line, ...more };
}

function timeLabels(plot, ticksS, _axis, _space, stepS) {
  const days = ticksS.map((timeS) => day(1000 * timeS));
  const clock = stepS < 60 ? toTheSecond : hourAndMinute;
  return ticksS.map((timeS, n) => clock(1000 * timeS) + (days[n] === days[n - 1] ? "" : `\n${days[n]}`));
}

/** Paints a stretch of time, never so thin that it vanishes. `top` and `height` are in canvas pixels. */
function paint(plot, fill, fromS, toS, { top, height } = plot.bbox, minPx = 2) {
  const [left, right] = [fromS, toS].map((timeS) => Math.round(plot.valToPos(timeS, "x", true)));
  plot.ctx.fillStyle = fill;
  plot.ctx.fillRect(left, top, Math.max(right - left, minPx * uPlot.pxRatio), height);
}

/** Replaces what `frame` holds, and follows its size. `zoom` and `pick` get Unix seconds. */
function draw(frame, data, options, paintMarks, { zoom, pick, hover } = {}) {
  frame.plot?.destroy();
  const size = () => ({ width: frame.clientWidth, height: frame.clientHeight });
  const clipped = (plot) => {
    const { ctx, bbox } = plot;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    paintMarks(plot);
    ctx.restore();
  };
  const selected = (plot) => {
    const { left, width } = plot.select;
    if (width >= MIN_ZOOM_PX) zoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  };
  const plot = new uPlot(
    {
      ...size(),
      legend: { show: false },
      padding: [8, 22, 0, 0],
      cursor: { show: Boolean(zoom), y: false, points: { show: false }, drag: { setScale: false, dist: MIN_ZOOM_PX } },
      hooks: { drawAxes: [clipped], setSelect: [selected], setCursor: [({ cursor }) => hover?.(cursor.idx)] },
      ...options,
    },
    data,
    frame,
  );
  plot.over.onclick = ({ offsetX }) => {
    const timeS = plot.posToVal(offsetX, "x");
    pick?.(timeS, plot.posToVal(offsetX + MIN_ZOOM_PX, "x") - timeS);
  };
  frame.plot = plot;
  frame.observer ??= new ResizeObserver(() => frame.clientWidth && frame.plot.setSize(size()));
  frame.observer.observe(frame);
}

export function plotTrend(frame, review, handlers) {
  const { trend } = review;
  const limit = { stroke: colour("muted"), dash: [5 * uPlot.pxRatio], points: { show: false }, spanGaps: true };
  const edge = { width: 0, points: { show: false } };
  // A rate with gaps on both sides would have no line.
  const alone = () => trend.mean_bpm.flatMap((bpm, n, all) => (bpm !== null && !all[n - 1] && !all[n + 1] ? [n] : []));
  const mean = { stroke: colour("breath"), width: 1.6, points: { show: false, size: 3, filter: alone } };
  const options = {
    scales: {
      x: { range: [review.from_s, review.to_s] },
      y: { range: (_plot, _low, high) => [0, 10 * Math.ceil((high ?? 60) / 10) + 10] },
    },
    axes: [axis({ values: timeLabels, space: 76, size: 44 }), axis({ size: 38, space: 26 })],
    series: [{}, limit, limit, edge, edge, mean],
    bands: [{ series: [3, 4], fill: `${colour("breath")}38` }],
  };
  const data = [trend.middles_s, trend.limit_low_bpm, trend.limit_high_bpm, trend.high_bpm, trend.low_bpm, trend.mean_bpm];
  draw(frame, data, options, (plot) => paintReview(plot, review), handlers);
}

function paintReview(plot, { trend, step_s: stepS, pauses, alarms, band_changes_s }) {
  const { top, height } = plot.bbox;
  const lane = LANE_PX * uPlot.pxRatio;
  const [unwatched, pause, high, text] = ["unwatched", "pause", "high", "text"].map(colour);
  trend.unwatched.forEach((share, n) => {
    plot.ctx.globalAlpha = share && 0.25 + 0.75 * share;
    paint(plot, unwatched, trend.times_s[n], trend.times_s[n] + stepS, plot.bbox, 0);
  });
  plot.ctx.globalAlpha = 1;
  for (const { began_s, ended_s } of pauses.filter((one) => !one.apnea)) {
    // The longer, the taller, as over hours they are all as thin.
    const tall = lane * Math.min(3, 0.3 + (ended_s - began_s) / 7);
    paint(plot, pause, began_s, ended_s, { top: top + height - tall, height: tall }, 1);
  }
  for (const { priority, kind, began_s, ended_s } of alarms) {
    if (kind !== "apnea") paint(plot, colour(priority), began_s, ended_s, { top, height: lane }, 3);
  }
  for (const timeS of band_changes_s) paint(plot, text, timeS, timeS, { top, height: 3 * lane });
  for (const { began_s, ended_s } of pauses.filter((one) => one.apnea)) {
    paint(plot, `${high}60`, began_s, ended_s);
    paint(plot, high, began_s, ended_s, { top, height: lane }, 3);
  }
}

export function plotWaveform(frame, { times_s, values }, { from_s, to_s }, pauses) {
  const options = {
    scales: { x: { range: [from_s, to_s] }, y: { range: [-WAVE_RANGE, WAVE_RANGE] } },
    axes: [axis({ values: timeLabels, space: 76, size: 44 }), axis({ size: 38, splits: [-1, 0, 1] })],
    series: [{}, { stroke: colour("breath"), width: 1.2, points: { show: false } }],
  };
  draw(frame, [times_s, values], options, (plot) => {
    for (const { began_s, ended_s, apnea } of pauses) {
      paint(plot, `${colour(apnea ? "high" : "pause")}40`, began_s, ended_s);
    }
  });
}
