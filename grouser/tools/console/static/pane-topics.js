// The Topics tab: every topic, its newest message, and plots of its numbers.

import { h } from "./dom.js";
import { age, fixed } from "./format.js";
import { LINE_COLOURS, SPAN, paintPlot } from "./plot.js";
import { hooks, state } from "./state.js";

const MAX_PLOTS = 3;
const MAX_LINES = 8;
const MAX_ROWS = 200;

const browser = { open: false, filter: "", topic: "", topics: [], message: null, plots: [] };
let asked = { topic: null, plots: [] };

export const showTopics = (open) => (browser.open = open);

hooks.scene.push(() => browser.plots.forEach((plot) => (plot.points = [])));

hooks.look.push(() => {
  asked = browser.open
    ? { topic: browser.topic, plots: [...browser.plots] }
    : { topic: null, plots: [] };
  const plots = asked.plots.map(({ topic, path, points }) => ({
    topic,
    path,
    since: points.at(-1)?.[0],
  }));
  return { topic: asked.topic, plots };
});

hooks.frame.push((frame) => {
  if (frame.topics) browser.topics = frame.topics;
  if (asked.topic === browser.topic) browser.message = frame.message;
  asked.plots.forEach((plot, k) => {
    const wentBack = plot.points.at(-1)?.[0] > frame.now;
    plot.points = wentBack
      ? []
      : plot.points.concat(frame.plots[k]).filter(([t]) => t > frame.now - SPAN);
  });
});

const isNumber = (value) => typeof value === "number" || typeof value === "boolean";
const isNested = (value) => value !== null && typeof value === "object";

/** Each leaf of a message, with its path. A list of plain values is one leaf. */
function leaves(value, path = []) {
  if (!isNested(value) || (Array.isArray(value) && !value.some(isNested))) return [[path, value]];
  const entries = Array.isArray(value) ? [...value.entries()] : Object.entries(value);
  return entries.flatMap(([key, each]) => leaves(each, [...path, key]));
}

function shown(value) {
  if (Array.isArray(value)) return value.map(shown).join("  ") || "(none)";
  return typeof value === "number" && !Number.isInteger(value) ? fixed(value, 3) : String(value);
}

function toggle(topic, path) {
  const key = `${topic} ${path.join(".")}`;
  const others = browser.plots.filter((plot) => plot.key !== key);
  if (others.length === browser.plots.length) others.push({ key, topic, path, points: [] });
  browser.plots = others.slice(-MAX_PLOTS);
}

function topicRow([topic, rate, stale]) {
  const onclick = () => Object.assign(browser, { topic, message: null });
  const note =
    stale || state.silence
      ? h("span.warn", "stale")
      : h("span.quiet", rate === null ? "on demand" : fixed(rate, 0, " Hz"));
  return h(
    "button.line",
    { key: topic, onclick, "aria-pressed": String(topic === browser.topic) },
    h("span", topic),
    note,
  );
}

function fieldRow([path, value]) {
  const { topic } = browser;
  const cells = [h("span", path.join(".")), h("span.figure", shown(value))];
  const values = [value].flat().slice(0, MAX_LINES);
  if (!(values.length && values.every(isNumber))) return h("div.line", cells);
  const plotted = browser.plots.some((plot) => plot.key === `${topic} ${path.join(".")}`);
  return h(
    "button.line",
    { onclick: () => toggle(topic, path), "aria-pressed": String(plotted) },
    cells,
  );
}

function figure(plot) {
  const lines = (plot.points.at(-1)?.length ?? 1) - 1;
  const wheels = state.rovers.find((rover) => plot.topic.startsWith(`${rover.name}/`))?.spec.wheels;
  const initials = (place) =>
    place
      .split("_")
      .map((word) => word[0].toUpperCase())
      .join("");
  const label = (k) => (wheels?.length === lines ? initials(wheels[k].place) : String(k));
  const swatches = LINE_COLOURS.slice(0, lines > 1 ? lines : 0).map((colour, k) =>
    h("span", { style: `color: ${colour}` }, label(k)),
  );
  const close = { onclick: () => toggle(plot.topic, plot.path), "aria-label": "Remove the plot" };
  return h(
    "figure",
    { key: plot.key, "data-points": plot.points.length },
    h(
      "figcaption",
      h("b", { title: plot.key }, plot.path.join("."), h("span.quiet", ` ${plot.topic}`)),
      swatches,
      h("button.small", close, "×"),
    ),
    h("canvas", { paint: (canvas) => paintPlot(canvas, plot.points, state.now) }),
  );
}

export function topicsPane() {
  const oninput = (event) => (browser.filter = event.target.value);
  const matching = browser.topics.filter(([topic]) =>
    topic.toLowerCase().includes(browser.filter.toLowerCase()),
  );
  const nothing = browser.topic ? "No message to show." : "Choose a topic.";
  const { message } = browser;
  const fields = message?.fields
    ? leaves(message.fields).slice(0, MAX_ROWS).map(fieldRow)
    : h("p.hint", nothing);
  const stale = message && (message.stale || state.silence > 0);
  return h(
    "div.topics",
    h(
      "div.column",
      h("input", { type: "search", placeholder: "Filter topics", value: browser.filter, oninput }),
      h("div.list", matching.map(topicRow)),
    ),
    h(
      "div.list.fields",
      h("p.warn", stale && `Stale: ${age(message.age + state.silence)} old`),
      h("p.hint", !stale && message?.age > 1 && `Sent ${age(message.age)} ago`),
      fields,
    ),
    h(
      "div.plots",
      browser.plots.map(figure),
      !browser.plots.length && h("p.hint", "Choose a number to plot it."),
    ),
  );
}
