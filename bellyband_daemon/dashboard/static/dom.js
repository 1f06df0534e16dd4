// Text reaches the page through `textContent` only, so nothing from MQTT can become markup.

export const byId = (id) => document.getElementById(id);

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function fill(parent, textBySelector) {
  for (const [selector, text] of Object.entries(textBySelector)) {
    setText(parent.querySelector(selector), text);
  }
}

/** Gives `parent` one child for each item, in order. Children are kept, so focus and taps hold. */
export function syncChildren(parent, items, templateId, update) {
  const old = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const keys = new Set(items.map((item) => item.key));
  for (const [key, child] of old) if (!keys.has(key)) child.remove();
  items.forEach((item, index) => {
    const child = old.get(item.key) ?? byId(templateId).content.firstElementChild.cloneNode(true);
    child.dataset.key = item.key;
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index] ?? null);
    update(child, item);
  });
}

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

export function clockTime(stamp) {
  const time = new Date(stamp);
  const today = time.toDateString() === new Date().toDateString();
  return today ? CLOCK.format(time) : `${DAY.format(time)} ${CLOCK.format(time)}`;
}
