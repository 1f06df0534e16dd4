// Standby, limits and discharge.

import { byId, fill, onTap, showButtons } from "./dom.js";
import { sendFor } from "./server.js";
import { length } from "./words.js";

const STANDBYS = [
  ["Bath", 15 * 60],
  ["Feed", 30 * 60],
  ["Procedure", 60 * 60],
  ["Skin to skin", 2 * 60 * 60],
];

export const standbySheet = {
  element: byId("standby-sheet"),
  open({ tile, ward, done }) {
    const { max_standby_s: longestS } = ward.boxes[tile.box];
    const choices = STANDBYS.map(([purpose, usualS]) => {
      const duration_s = Math.min(usualS, longestS ?? usualS);
      // A box that does not name its longest standby is too old to take a purpose.
      const command = { command: "standby", duration_s, ...(longestS && { purpose }) };
      const success = `not monitored for ${length(duration_s)} (${purpose.toLowerCase()})`;
      const run = async () => (await sendFor(tile, command, success)) && done();
      return { key: `${purpose}, ${length(duration_s)}`, run };
    });
    showButtons(byId("standby-choices"), choices);
  },
};

/** The limits that a form holds, under the names that a request gives them. */
export function limitsIn(form) {
  const inputs = [...form.querySelectorAll(".limits input")].filter((input) => input.value);
  return Object.fromEntries(inputs.map((input) => [input.name, input.valueAsNumber]));
}

export function showLimits(form, ward, { apnea_s, rate_low_bpm, rate_high_bpm }) {
  form.querySelector(".limits").replaceChildren(byId("limit-fields").content.cloneNode(true));
  const { apnea_seconds: apnea, rate_low_bpm: low, rate_high_bpm: high } = form.elements;
  [apnea.min, apnea.max] = ward.apnea_range_s;
  [apnea.value, low.value, high.value] = [apnea_s, rate_low_bpm, rate_high_bpm];
  form.oninput = () => {
    const isCrossed = low.valueAsNumber >= high.valueAsNumber;
    high.setCustomValidity(isCrossed ? "The high limit must be above the low one." : "");
  };
}

export const limitsSheet = {
  element: byId("limits-sheet"),
  open({ tile, ward, done }) {
    showLimits(this.element, ward, tile.limits);
    const before = limitsIn(this.element);
    this.element.onsubmit = async (event) => {
      event.preventDefault();
      // Only what was edited, so that a colleague's change of another limit stands.
      const edits = Object.entries(limitsIn(this.element)).filter(([name, value]) => value !== before[name]);
      const command = { command: "set_limits", ...Object.fromEntries(edits) };
      if (!edits.length || (await sendFor(tile, command, "limits set"))) done();
    };
  },
};

export const dischargeSheet = {
  element: byId("discharge-sheet"),
  open({ tile, done }) {
    fill(this.element, { h3: `Discharge ${tile.label}?`, button: `Yes, discharge ${tile.label}` });
    const discharge = async () => (await sendFor(tile, { command: "discharge" }, "discharged")) && done();
    onTap(this.element.querySelector("button"), discharge);
  },
};
