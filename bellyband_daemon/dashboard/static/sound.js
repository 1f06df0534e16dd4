// Alarm tones. Each is a looped buffer, so it goes on when the browser slows a hidden tab's timers.

import { byId } from "./dom.js";

// Ten quick pulses for high priority, three for medium, two for low.
const TONES = {
  high: { hz: 880, everyS: 5, pulsesS: [0, 0.2, 0.4, 0.8, 1, 1.8, 2, 2.2, 2.6, 2.8], pulseS: 0.13 },
  medium: { hz: 587, everyS: 8, pulsesS: [0, 0.35, 0.7], pulseS: 0.2 },
  low: { hz: 440, everyS: 20, pulsesS: [0, 0.4], pulseS: 0.22 },
};
const RAMP_S = 0.02;
const TEST_S = 1.2;

const audio = new AudioContext();
const buffers = Object.fromEntries(Object.entries(TONES).map(([name, tone]) => [name, render(tone)]));
let playing = {};
let watchdog = null;

function render({ hz, everyS, pulsesS, pulseS }) {
  const rate = audio.sampleRate;
  const buffer = audio.createBuffer(1, everyS * rate, rate);
  const pulse = Float32Array.from({ length: pulseS * rate }, (_, index) => {
    const t = index / rate;
    // Harmonics make it easier to hear where a tone comes from.
    const wave = [1, 2, 3, 4].reduce((sum, n) => sum + Math.sin(2 * Math.PI * n * hz * t) / n, 0);
    return 0.45 * wave * Math.min(1, t / RAMP_S, (pulseS - t) / RAMP_S);
  });
  for (const startS of pulsesS) buffer.copyToChannel(pulse, 0, Math.round(startS * rate));
  return buffer;
}

function play(priority, afterS = 0) {
  const source = new AudioBufferSourceNode(audio, { buffer: buffers[priority], loop: true });
  source.connect(audio.destination);
  source.start(audio.currentTime + afterS);
  return source;
}

function stop(source) {
  source?.stop();
  source?.disconnect();
}

/** Sounds the tone of a priority until told otherwise; `undefined` is silence. */
export function sound(priority) {
  byId("sound-blocked").hidden = audio.state === "running";
  if (priority === playing.priority) return;
  stop(playing.source);
  playing = { priority, source: priority && play(priority) };
}

export function soundUnlessCalledAgain(afterS) {
  stop(watchdog);
  // A blocked context never frees its nodes, so none are made for it.
  watchdog = audio.state === "running" ? play("high", afterS) : null;
}

// Browsers allow sound once someone has touched the page.
for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => audio.resume(), true);
byId("test-sound").onclick = () => play("medium").stop(audio.currentTime + TEST_S);
