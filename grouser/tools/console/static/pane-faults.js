// The Simulation tab: breaking a part, or killing an actor.

import { h } from "./dom.js";
import { componentName, words } from "./format.js";
import { order } from "./state.js";

const DURATIONS = [
  ["", "for good"],
  ["2", "for 2 s"],
  ["10", "for 10 s"],
  ["30", "for 30 s"],
];
const ACTIONS = { crash: "Kill", hang: "Freeze", slow: "Slow down" };

const chosen = { Component: "", Mode: "", Duration: "", Actor: "" };

/** Falls back on the first option, when the rover has changed. */
function select(label, options) {
  if (!options.some(([value]) => value === chosen[label])) chosen[label] = options[0][0];
  const oninput = (event) => (chosen[label] = event.target.value);
  const entries = options.map(([value, text]) => h("option", { value }, text));
  return h("select", { "aria-label": label, value: chosen[label], oninput }, entries);
}

export function faultsPane(rover) {
  const { breakable } = rover.spec;
  const names = Object.keys(breakable);
  const inject = (fault) => order(rover, "inject", { fault });
  const breakPart = () =>
    inject({
      component: chosen.Component,
      mode: chosen.Mode,
      duration: Number(chosen.Duration) || null,
    });
  const actors = names.filter((name) => componentName(name).kind === "actor");
  return h(
    "div.breaking",
    h(
      "div.column",
      h("h3", `Break a part of ${rover.name}`),
      h(
        "div.row",
        select(
          "Component",
          names.filter((name) => !actors.includes(name)).map((name) => [name, name]),
        ),
        select(
          "Mode",
          breakable[chosen.Component].map((mode) => [mode, words(mode)]),
        ),
        select("Duration", DURATIONS),
        h("button.danger", { onclick: breakPart }, "Inject"),
      ),
      h("p.hint", "The rover is not told. What it finds for itself appears under Faults."),
    ),
    h(
      "div.column",
      h("h3", "Strike an actor"),
      h(
        "div.row",
        select(
          "Actor",
          actors.map((name) => [name, componentName(name).place]),
        ),
        Object.entries(ACTIONS).map(([mode, label]) =>
          h("button.danger", { onclick: () => inject({ component: chosen.Actor, mode }) }, label),
        ),
      ),
      h("p.hint", "The supervisor replaces it, until its restarts are used up."),
    ),
  );
}
