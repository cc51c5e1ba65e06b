// Puts the page together.

import { byId, h, render } from "./dom.js";
import { emergencyStop, held, letGo, moveStick } from "./driving.js";
import { clock } from "./format.js";
import { drawMap, mapLegend, mapTools } from "./map.js";
import { drivePane } from "./pane-drive.js";
import { faultsPane } from "./pane-faults.js";
import { logPane } from "./pane-log.js";
import { showTopics, topicsPane } from "./pane-topics.js";
import { fleetCard, roverPanels } from "./rover.js";
import { connect, connected, hooks, send, state } from "./state.js";
import { timeline } from "./timeline.js";

const PANES = { Drive: drivePane, Topics: topicsPane, Log: logPane, Simulation: faultsPane };
const IDLE_REDRAW = 500; // ms, so that ages grow when no frame comes

let tab = "Drive";
let due = false;
let failure = "";

/** Nobody drives a rover that they are not looking at. */
function choose(rover) {
  if (held() && held() !== rover) {
    letGo();
    send({ type: "leave" });
  }
  state.selected = rover;
}

function title() {
  const { scene, rovers, selected } = state;
  const simulated = rovers.filter((rover) => rover.spec.simulated).length;
  const t = state.recorded ? state.now : selected.last("permit")?.t;
  return [
    h("b", "Grouser"),
    h("span.mission", scene.mission),
    state.recorded && h("span.tag", "recording"),
    simulated > 0 && h("span.tag", "simulation"),
    simulated < rovers.length && h("span.tag.warn", "real hardware"),
    h("span.clock", { title: "The run's clock" }, t === undefined ? "starting" : clock(t)),
  ];
}

function notice() {
  if (failure) return failure;
  if (!connected())
    return "Not connected: the run may have ended. Nothing here is current, and no button works.";
  if (state.silence) return "The console is not answering. Nothing here is current.";
  const absent = state.recorded ? "" : state.scene.absent.join(", ");
  const missed = `This console is not connected to ${absent}, so its emergency stop does not reach there.`;
  return [state.notice, absent && missed].filter(Boolean).join(" ");
}

function stopButton() {
  const button = byId("estop");
  const latched = state.rovers.filter((rover) => rover.fresh("permit")?.estop).length;
  const reach = state.scene.absent.length ? "the rovers shown" : "every rover";
  const note = latched ? `latched on ${latched} of ${state.rovers.length}` : `${reach} · space`;
  button.disabled = state.recorded;
  button.classList.toggle("latched", latched > 0);
  render(button, "Emergency stop", h("small", state.recorded ? "not for a recording" : note));
}

function dock() {
  const absent = {
    Drive: state.recorded,
    Simulation: state.recorded || !state.selected.spec.simulated,
  };
  const names = Object.keys(PANES).filter((name) => !absent[name]);
  if (!names.includes(tab)) tab = state.recorded ? "Log" : names[0];
  showTopics(tab === "Topics");
  const open = (name) => {
    if (name !== tab && !state.recorded) moveStick(null); // once hidden, it could not be let go
    tab = name;
  };
  const button = (name) =>
    h(
      "button",
      { role: "tab", "aria-selected": String(name === tab), onclick: () => open(name) },
      name,
    );
  render(byId("tabs"), names.map(button));
  byId("dock").dataset.tab = tab;
  render(byId("pane"), h("div", { key: tab }, PANES[tab](state.selected)));
}

function draw() {
  due = false;
  if (!state.scene) return;
  document.title = `${state.scene.mission} · Grouser`;
  state.answers = state.answers.filter(({ until }) => until > performance.now());
  stopButton();
  render(byId("title"), title());
  render(byId("notice"), notice());
  render(
    byId("fleet"),
    state.rovers.length > 1 && state.rovers.map((rover) => fleetCard(rover, () => choose(rover))),
  );
  render(byId("rover"), roverPanels(state.selected));
  render(byId("timeline"), state.recorded && timeline());
  render(
    byId("answers"),
    state.answers.map(({ ok, text }) => h("p", { class: !ok && "refused" }, text)),
  );
  render(byId("tools"), mapTools());
  render(byId("legend"), mapLegend());
  byId("legend").style.setProperty("--own", state.selected.colour);
  dock();
  drawMap();
}

hooks.changed = () => {
  if (!due) requestAnimationFrame(draw);
  due = true;
};
for (const type of ["click", "input", "resize"]) addEventListener(type, hooks.changed);
addEventListener("error", ({ message }) => {
  failure = `This page has failed, and may be out of date. Reload it. (${message})`;
  byId("notice").textContent = failure;
});
setInterval(hooks.changed, IDLE_REDRAW);

// On the press, so that a finger that slides off still stops them; and for Enter, on the click.
byId("estop").onpointerdown = emergencyStop;
byId("estop").onclick = (event) => event.detail === 0 && emergencyStop();

const { classList } = document.documentElement;
classList.toggle("light", matchMedia("(prefers-color-scheme: light)").matches);
byId("theme").onclick = () => classList.toggle("light");

connect();
