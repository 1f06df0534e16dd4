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

/** The second half of a double tap would land on whatever has taken the button's place. */
export function onTap(button, act) {
  button.onclick = (event) => event.detail < 2 && act();
}

/** Each action has its words as `key`, and `run`. */
export function showButtons(parent, actions) {
  syncChildren(parent, actions, "action", (button, action) => {
    setText(button, action.key);
    button.classList.toggle("primary", Boolean(action.primary));
    onTap(button, action.run);
  });
}

/** Each fact is [name, value]. */
export function showFacts(parent, facts) {
  const items = facts.map(([key, value]) => ({ key, value }));
  syncChildren(parent, items, "fact", (row, { key, value }) => fill(row, { dt: key, dd: value }));
}
