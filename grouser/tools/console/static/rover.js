// The fleet's cards, and the chosen rover's panels. A panel is there only if its topic is.

import { h, once } from "./dom.js";
import { componentName, fixed, plural, sentence, words } from "./format.js";
import { panel } from "./panel.js";
import { vitals } from "./panel-vitals.js";
import { posture, wheels } from "./panel-wheels.js";
import { order, state } from "./state.js";

export function fleetCard(rover, onclick) {
  const [tone, text] = rover.headline;
  const faults = rover.last("faults")?.active.length;
  const { reached, total } = rover.status ?? {};
  return h(
    "button.card",
    {
      key: rover.name,
      onclick,
      "aria-pressed": String(rover === state.selected),
      style: `--own: ${rover.colour}`,
    },
    h(
      "span.top",
      h("b", rover.name),
      faults > 0 && h("span.tag.bad", plural(faults, "fault")),
      rover.holder === "you" && h("span.tag", "yours"),
      rover.holder === "another" && h("span.tag.warn", "held"),
      h(
        "span.quiet",
        total > 0 && `${reached}/${total} · `,
        fixed(rover.fresh("pose")?.speed, 2, " m/s"),
      ),
    ),
    h("span.doing", { class: tone, title: text }, sentence(text)),
  );
}

export function roverPanels(rover) {
  const panels = [headline, vitals, rescue, faults, wheels, posture, actors];
  return panels.map((panel) => panel(rover));
}

function orderButton(rover, label, action, kind = "button") {
  const give = () => order(rover, action);
  const stops = action === "estop";
  const props = {
    key: label,
    disabled: !stops && rover.holder === "another",
    onclick: stops ? give : once(give),
  };
  return !state.recorded && h(kind, props, label);
}

function headline(rover) {
  const [tone, text] = rover.headline;
  const [permit, progress] = [rover.last("permit"), rover.last("progress")];
  const gaveUp = progress?.state === "gave_up" || rover.last("rescue")?.phase === "gave_up";
  const diverted = permit?.manual || rover.last("goal")?.at;
  const broken = rover.last("faults")?.active.some((fault) => fault.mitigation === "stop");
  const resume = broken
    ? null
    : permit?.held
      ? "Clear the hold"
      : gaveUp
        ? "Try again"
        : diverted && "Resume the mission";
  const toGo =
    rover.fresh("progress")?.distance > 0 &&
    progress.state === "driving" &&
    `${fixed(progress.distance, 1)} m to go`;
  return h(
    "section.headline",
    { key: "headline", class: tone, style: `--own: ${rover.colour}` },
    h("h2", h("b", rover.name), h("span.aside", toGo)),
    h("p", { id: "why" }, sentence(text)),
    h(
      "div.row",
      orderButton(rover, `Stop ${rover.name}`, "estop", "button.danger"),
      permit?.estop
        ? orderButton(rover, "Reset the stop", "reset")
        : resume && orderButton(rover, resume, "resume"),
    ),
  );
}

function faults(rover) {
  const found = rover.last("faults");
  if (!found) return null;
  const fault = ({ component, mode, alternatives, mitigation, latched }) =>
    h(
      "li.bad",
      h("b", [component, ...alternatives.map((name) => componentName(name).last)].join(" or ")),
      h(
        "div.hint",
        `${words(mode)}${latched ? ", latched" : ""} · mitigation: ${words(mitigation)}`,
      ),
    );
  const suspect = (unit) =>
    h("li.warn", h("b", unit), h("div.hint", "suspected, and not yet isolated"));
  const items = [...found.active.map(fault), ...found.suspected.map(suspect)];
  const clearable = found.active.some((each) => each.latched);
  const aside = clearable
    ? orderButton(rover, "Clear, after a repair", "clear", "button.small")
    : !items.length && "none found";
  return panel(rover, "faults", "Faults", aside, items.length > 0 && h("ul", items));
}

function rescue(rover) {
  const [word, claw] = [rover.last("rescue"), rover.fresh("claw")];
  if (!word) return null;
  if (word.phase === "idle")
    return panel(
      rover,
      "rescue",
      "Rescue",
      word.offers.length ? `idle · can ${word.offers.join(" or ")}` : "idle",
    );
  return panel(
    rover,
    "rescue",
    "Rescue",
    word.partner && `with ${word.partner}`,
    h(
      "div.value",
      { class: word.phase === "gave_up" ? "bad" : "warn" },
      sentence(words(word.phase)),
    ),
    claw &&
      h(
        "div.hint",
        `jaws ${claw.jaws} · cable ${fixed(claw.cable, 2, " m")} · tension ${fixed(claw.tension, 0, " N")}`,
      ),
  );
}

function actors(rover) {
  const own = rover
    .last("status")
    ?.actors.filter((actor) => [rover.name, ""].includes(actor.rover));
  if (!own) return null;
  const restarts = own.reduce((sum, actor) => sum + actor.restarts, 0);
  const code = rover.last("status").rovers.find(({ name }) => name === rover.name)?.code;
  const chip = (actor) => {
    const state = actor.state === "stopped" && code === "starting" ? "queued" : actor.state;
    return h(
      "span.actor",
      { class: state, "aria-label": actor.name, title: state },
      actor.name,
      state !== "running" && ` ${state}`,
      actor.restarts > 0 && h("b.warn", ` ×${actor.restarts}`),
    );
  };
  const failure = (actor) =>
    actor.last_failure && h("div.hint", `${actor.name}: ${actor.last_failure}`);
  return panel(
    rover,
    "status",
    "Actors",
    plural(restarts, "restart"),
    h("div.chips", own.map(chip)),
    own.map(failure),
  );
}
