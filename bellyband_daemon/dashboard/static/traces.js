// A tile's waveform and trend. They have no axes and move all the time, so they are SVG paths.

const ARREARS_S = 1.6; // the right edge is this far in the past, so the next chunk is there in time
const GLIDE_S = 1.5; // the waveform moves on for this long after an answer, then stands still
const WAVE_PERCENT = 170; // a fixed scale: stretching would make a pause look like breathing
const TREND_SPANS_S = [120, 300, 900, 1800];
const MIN_PAUSE_SHARE = 0.25;
const MIN_TREND_RANGE_BPM = 20;

/** `chunks` are [start in seconds from now, samples per second, samples in percent]. */
export function drawWave(frame, chunks, spanS) {
  let path = "";
  let nextS = NaN;
  for (const [startS, hz, samples] of chunks) {
    const joined = Math.abs(startS - nextS) < 1 / hz; // a gap in the data stays a gap
    samples.forEach((sample, index) => {
      const y = -Math.max(-WAVE_PERCENT, Math.min(WAVE_PERCENT, sample));
      path += `${index || joined ? "L" : "M"}${(startS + index / hz).toFixed(2)} ${y}`;
    });
    nextS = startS + samples.length / hz;
  }
  const strip = frame.firstElementChild;
  const box = [-spanS - ARREARS_S, -WAVE_PERCENT - 5, spanS + GLIDE_S, 2 * WAVE_PERCENT + 10];
  strip.querySelector("svg").setAttribute("viewBox", box.join(" "));
  strip.querySelector("path").setAttribute("d", path);
  strip.style.width = `${100 * (1 + GLIDE_S / spanS)}%`;
  for (const animation of strip.getAnimations()) animation.cancel();
  if (!path) return;
  const transform = ["none", `translateX(${(-100 * GLIDE_S) / (spanS + GLIDE_S)}%)`];
  strip.animate({ transform }, { duration: 1000 * GLIDE_S, fill: "forwards" });
}

/** `steps` are rates, 0 for a pause and null for a gap. A pause is as tall as it was long. */
export function drawTrend(svg, steps, pausedS, stepS) {
  const spanS = TREND_SPANS_S.find((span) => span >= steps.length * stepS) ?? steps.length * stepS;
  const rates = steps.filter(Boolean);
  const [low, high] = rates.length ? [Math.min(...rates), Math.max(...rates)] : [0, 0];
  const range = 1.3 * Math.max(high - low, MIN_TREND_RANGE_BPM);
  const top = (low + high + range) / 2;
  let line = "";
  let pauses = "";
  steps.forEach((rate, index) => {
    const x = index - steps.length;
    const tall = range * Math.max(MIN_PAUSE_SHARE, Math.min(1, (pausedS[index] ?? 0) / stepS));
    if (rate === 0) pauses += `M${x} ${range}h1v${-tall}h-1z`;
    else if (rate) line += `${steps[index - 1] ? "L" : `M${x} ${top - rate}L`}${x + 1} ${top - rate}`;
  });
  svg.setAttribute("viewBox", `${-spanS / stepS} 0 ${spanS / stepS} ${range}`);
  svg.querySelector(".rates").setAttribute("d", line);
  svg.querySelector(".pauses").setAttribute("d", pauses);
}
