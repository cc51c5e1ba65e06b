// The frame of a rover's panel, which shows when its topic is stale.

import { h } from "./dom.js";
import { age } from "./format.js";

export function staleTag(rover, topic) {
  const stale = rover.staleFor(topic);
  return stale > 0 && h("span.tag.warn", `stale ${age(stale)}`);
}

export function panel(rover, topic, title, aside, ...content) {
  return h(
    "section.panel",
    { key: title, "aria-label": title, class: rover.staleFor(topic) > 0 && "stale" },
    h("h2", title, staleTag(rover, topic), h("span.aside", aside)),
    h("div.content", content),
  );
}
