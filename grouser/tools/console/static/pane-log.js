// The Log tab, with the newest line first.

import { h } from "./dom.js";
import { clock } from "./format.js";
import { state } from "./state.js";

const SHOWN = 150;
const TONES = { warning: "warn", error: "bad" };

export const toneOf = (level) => (Object.hasOwn(TONES, level) ? TONES[level] : null);

export function logPane() {
  const lines = state.recorded ? state.log.filter(([t]) => t <= state.now) : state.log;
  const row = ([t, level, who, what]) =>
    h("tr", { class: toneOf(level) }, h("td.quiet", clock(t)), h("td", who), h("td", what));
  if (!lines.length) return h("p.hint", "Nothing has been logged yet.");
  return h("table.log", h("tbody", lines.slice(-SHOWN).reverse().map(row)));
}
