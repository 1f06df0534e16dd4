// Admitting a patient and changing a band. Both end in picking a tag by its live waveform.

import { byId, fill, onTap, setText, syncChildren } from "./dom.js";
import { ask, post, sendFor } from "./server.js";
import { limitsIn, showLimits } from "./sheets.js";
import { bedKey, offers } from "./tiles.js";
import { drawWave } from "./traces.js";
import { count, joined, length, tagName } from "./words.js";

const WATCHED_AT_ONCE = 3;
const RENEW_WATCH_MS = 20000;
const ANSWER_TIMEOUT_MS = 1500;
const NEW_TAG_S = 600;

const picker = byId("picker");
let picking = null;

/** `choose(epc, more)` sends the command. `references` are the choices that name no new tag. */
function startPicking(sheet, box, references, choose) {
  sheet.append(picker);
  picking = { box, references, choose, known: new Map(), watched: new Map(), doubtful: null, busy: false };
  byId("reference").replaceChildren();
  showTags({ tags: [], reporting: true });
}

async function refreshPicking() {
  const mine = picking;
  if (mine.asking) return;
  mine.asking = true;
  const answer = await ask("api/tags", { box: mine.box }, ANSWER_TIMEOUT_MS).catch(() => ({ tags: [] }));
  mine.asking = false;
  if (mine !== picking) return;
  showTags(answer);
  const best = answer.tags.filter((tag) => tag.breathing !== false).slice(0, WATCHED_AT_ONCE);
  for (const epc of [...best.map((tag) => tag.epc), mine.doubtful].filter(Boolean)) {
    if (performance.now() < mine.watched.get(epc)) continue;
    mine.watched.set(epc, performance.now() + RENEW_WATCH_MS);
    post({ command: "watch_tag", box: mine.box, epc }).catch((error) => (mine.fault = error.message));
  }
}

/** A tag keeps its place, even once it has gone, so that no button moves under a finger. */
function showTags({ tags, reporting, unlisted, wave_s }) {
  const { known } = picking;
  for (const [epc, tag] of known) {
    if (tag.likely) known.set(epc, { ...tag, gone: true, wave: [] });
    else if (!tags.some((one) => one.epc === epc)) known.delete(epc);
  }
  for (const tag of tags) {
    const wasLikely = known.get(tag.epc)?.likely;
    if (tag.breathing && !wasLikely) known.delete(tag.epc);
    known.set(tag.epc, { ...tag, key: tag.epc, likely: wasLikely || tag.breathing === true });
  }
  const all = [...known.values()];
  const [likely, others] = [all.filter((tag) => tag.likely), all.filter((tag) => !tag.likely)];
  const show = (card, tag) => showTag(card, tag, wave_s ?? 1);
  syncChildren(byId("likely-tags"), likely, "tag", show);
  syncChildren(byId("other-tags"), others, "tag", show);
  const more = unlisted ? `, and ${unlisted} more` : "";
  setText(byId("other-count"), others.length ? `${count(others.length, "other tag")} in view${more}` : "");
  setText(byId("picker-hint"), hint(reporting, likely.length));
  const spare = all.map(({ epc }) => ({ key: epc, words: tagName(epc) }));
  showOptions(byId("reference"), [...picking.references, ...spare]);
}

function hint(reporting, likelyCount) {
  if (!reporting) return "No list of free bands is arriving from this box. If this lasts, call the engineer.";
  if (picking.fault) return `The breathing cannot be shown. ${picking.fault}`;
  return likelyCount ? "" : "No free band shows breathing yet. Once it is on the baby, that takes about 20 seconds.";
}

function showTag(card, tag, spanS) {
  const isSeen = tag.breathing === true && tag.wave.length > 0;
  const isDoubted = picking.doubtful === tag.epc;
  const isNew = tag.in_view_s < NEW_TAG_S && `came into view ${length(tag.in_view_s)} ago`;
  const button = card.querySelector("button");
  card.classList.toggle("seen", isSeen);
  card.classList.toggle("traced", tag.likely || isDoubted);
  fill(card, {
    ".verdict": verdict(tag),
    ".epc": joined(tagName(tag.epc), isNew),
    button: isSeen ? "This is the baby" : isDoubted ? "Use it without seeing breathing" : "Look at this one",
  });
  drawWave(card.querySelector(".wave"), tag.wave, spanS);
  button.disabled = Boolean(tag.gone) || picking.busy;
  button.classList.toggle("primary", isSeen);
  onTap(button, () => (isSeen || isDoubted ? choose(tag.epc) : (picking.doubtful = tag.epc)));
}

function verdict({ gone, breathing, rate_bpm }) {
  if (gone) return "No longer free or in view";
  if (breathing) return joined("Breathing", rate_bpm && `${Math.round(rate_bpm)} breaths/min`);
  return breathing === false ? "No breathing seen" : "Cannot tell yet";
}

async function choose(epc) {
  const mine = picking;
  if (mine.busy) return;
  const { value } = byId("reference");
  mine.busy = true;
  await mine.choose(epc, value === "unchanged" ? {} : { reference: value === "none" ? null : value });
  mine.busy = false;
}

function showOptions(select, options) {
  syncChildren(select, options, "option", (option, { key, words }) => {
    option.value = key;
    setText(option, words);
  });
}

export const bandSheet = {
  element: byId("band-sheet"),
  open({ tile, done }) {
    const references = tile.reference
      ? [{ key: "unchanged", words: "Keep the present one" }, { key: "none", words: "None" }]
      : [{ key: "unchanged", words: "None" }];
    startPicking(this.element, tile.box, references, async (band, more) => {
      if (await sendFor(tile, { command: "change_band", band, ...more }, "band changed")) done();
    });
  },
  refresh: refreshPicking,
};

/** The empty beds, and a new one on each box whose config does not fix its beds. */
export function freeBeds(ward) {
  const boxes = Object.keys(ward.boxes).filter((box) => offers(ward, box, "admit"));
  const empty = ward.tiles.filter((tile) => tile.condition === "empty" && boxes.includes(tile.box));
  const added = boxes.filter((box) => !ward.boxes[box].fixed_beds).map((box) => {
    const ids = ward.tiles.filter((tile) => tile.box === box).map((tile) => tile.patient);
    let number = ids.length + 1;
    while (ids.includes(`bed-${number}`)) number++;
    return { box, patient: `bed-${number}`, label: `bed-${number}`, isNew: true };
  });
  const named = (bed) => ({ ...bed, key: bedKey(bed), words: joined(bed.isNew ? "A new bed" : bed.label, bed.box) });
  return [...empty, ...added].map(named);
}

export const admitSheet = {
  element: byId("admit-sheet"),
  open({ tile, ward, done }) {
    const form = this.element;
    const { bed, label, profile } = form.elements;
    const beds = freeBeds(ward).filter((one) => !tile.box || one.key === bedKey(tile));
    showOptions(bed, beds);
    showOptions(profile, Object.keys(ward.profiles).map((key) => ({ key, words: key === "neonate" ? "newborn" : key })));
    form.reset();
    form.onsubmit = (event) => event.preventDefault();
    profile.onchange = () => {
      const { low_bpm, high_bpm } = ward.profiles[profile.value];
      showLimits(form, ward, { apnea_s: ward.usual_apnea_s, rate_low_bpm: low_bpm, rate_high_bpm: high_bpm });
    };
    bed.onchange = () => {
      const place = beds.find((one) => one.key === bed.value);
      label.placeholder = place.label;
      startPicking(form, place.box, [{ key: "unchanged", words: "None" }], async (band, more) => {
        if (!form.reportValidity()) return;
        const name = label.value.trim() || undefined;
        const command = { command: "admit", band, label: name, profile: profile.value, ...limitsIn(form), ...more };
        if (await sendFor({ ...place, label: name ?? place.label }, command, "admitted")) done();
      });
    };
    profile.onchange();
    bed.onchange();
  },
  refresh: refreshPicking,
};
