// Driving input: keyboard, gamepad and the touch stick. Each has a dead-man control.
//
// Input is read afresh for each frame, and carries that frame's rover time. So whatever stops the
// frames, or this page, also lets the input go stale on the rover.

import { clamp } from "./format.js";
import { hooks, send, state, stopAll } from "./state.js";

const KEYS = {
  forwards: ["KeyW", "ArrowUp"],
  backwards: ["KeyS", "ArrowDown"],
  left: ["KeyA", "ArrowLeft"],
  right: ["KeyD", "ArrowRight"],
  deadMan: ["ShiftLeft", "ShiftRight"],
  trench: ["KeyT"],
  drift: ["KeyG"],
};
const PAD = { deadMan: 4, estop: 1, sideways: 0, lengthways: 1 }; // in the standard mapping
const DEAD_ZONE = 0.15;
const PAD_POLL = 20; // ms, so that no tap on its emergency stop falls between two frames

export const hands = {
  share: 0.6, // of the speed limit
  fast: false,
  gait: null, // asked for, until the rover reports it
  bend: [null, null],
  stick: null, // the touch stick, while it is held
  gamepad: "",
  grip: null, // what is held now, if anything
};

const keys = new Set();
let padArmed = false; // its dead-man button has been seen let go
let padStopping = false;
let lastInputAt = null;

export const held = () => state.rovers.find((rover) => ["taking", "you"].includes(rover.holder));
export const pressed = (name) => KEYS[name].some((code) => keys.has(code));
const axis = (value) =>
  Math.sign(value) * clamp((Math.abs(value) - DEAD_ZONE) / (1 - DEAD_ZONE), 0, 1);

/** Another layout's button 4 may be anything, so only the standard one drives. */
function readGamepad() {
  const pads = [...(navigator.getGamepads?.() ?? [])].filter((pad) => pad?.connected);
  const pad = pads.find((each) => each.mapping === "standard");
  hands.gamepad = pad ? "ready" : pads.length ? "unknown" : "";
  const stopping = Boolean(pad?.buttons[PAD.estop].pressed);
  if (stopping && !padStopping) emergencyStop();
  padStopping = stopping;
  const gripped = pad?.buttons[PAD.deadMan].pressed;
  padArmed = Boolean(pad) && document.hasFocus() && (padArmed || !gripped);
  if (!(gripped && padArmed)) return null;
  return { ahead: -axis(pad.axes[PAD.lengthways]), left: -axis(pad.axes[PAD.sideways]) };
}

function readKeyboard() {
  if (!pressed("deadMan")) return null;
  return {
    ahead: pressed("forwards") - pressed("backwards"),
    left: pressed("left") - pressed("right"),
  };
}

function motion({ spec }, { ahead, left }) {
  const top = hands.share * (hands.fast ? spec.fast_speed : spec.speed);
  return {
    speed: ahead * top,
    curvature: ahead ? left * spec.curvature : 0,
    spin: ahead ? 0 : left * hands.share * spec.spin_rate,
    fast: hands.fast,
  };
}

function manoeuvre({ spec }, grip) {
  if (!spec.joints) return {};
  const rim = (name) => (grip && pressed(name) ? hands.share * spec.speed : 0);
  const bend = grip ? hands.bend : [null, null];
  return { manoeuvre: { gait: hands.gait, bend, trench: rim("trench"), drift: rim("drift") } };
}

function steer() {
  const pad = readGamepad();
  const rover = held();
  if (rover?.holder !== "you" || rover.fresh("permit")?.estop !== false) forget();
  const grip = hands.stick ?? readKeyboard() ?? (padArmed ? pad : null);
  hands.grip = grip;
  if (!rover) return void Object.assign(hands, { gait: null, bend: [null, null] });
  if (rover.last("posture")?.choice === hands.gait) hands.gait = null;
  const give = (input) => send({ type: "drive", rover: rover.name, input });
  if (grip || hands.gait || rover.holder === "taking") {
    lastInputAt = rover.seen;
    give({ t: lastInputAt, ...(grip && motion(rover, grip)), ...manoeuvre(rover, grip) });
  } else if (lastInputAt !== null) {
    give({ t: lastInputAt }); // slows it at once, and does not put off the brakes
    lastInputAt = null;
  }
}

/** Whatever is still held must be let go, and pressed again, before it counts. */
function forget() {
  keys.clear();
  hands.stick = null;
  padArmed = false;
}

export function letGo() {
  forget();
  steer();
  hooks.changed();
}

export function emergencyStop() {
  stopAll();
  forget();
}

export function moveStick(stick) {
  hands.stick = stick && { ahead: axis(stick.ahead), left: axis(stick.left) };
  if (!stick) steer();
  hooks.changed();
}

/** While its menu is open, the browser keeps every key's release from the page. */
const isList = (element) => element.matches?.("select");

function onKey(event) {
  const down = event.type === "keydown";
  if (event.code === "Space") {
    event.preventDefault(); // or it would also press whichever button has the focus
    if (down && !event.repeat) emergencyStop();
    return;
  }
  if (event.metaKey || event.ctrlKey || event.altKey) return letGo(); // these can hide a release
  if (down && KEYS.deadMan.includes(event.code) && isList(event.target)) event.target.blur();
  const typing = event.target.matches?.("input[type=search]");
  if (!down) keys.delete(event.code);
  else if (!event.repeat && !typing) keys.add(event.code);
  if (!event.shiftKey) KEYS.deadMan.forEach((code) => keys.delete(code));
  if (pressed("deadMan") && Object.values(KEYS).flat().includes(event.code)) event.preventDefault();
  if (!event.repeat) steer();
  hooks.changed();
}

setInterval(readGamepad, PAD_POLL);
hooks.frame.push(() => state.recorded || steer());
for (const type of ["keydown", "keyup"]) addEventListener(type, onKey, true);
for (const type of ["blur", "pagehide", "contextmenu", "dragstart", "gamepaddisconnected"]) {
  addEventListener(type, letGo);
}
addEventListener("focusin", ({ target }) => isList(target) && letGo());
addEventListener("pointerdown", ({ button }) => button && letGo()); // it may open a menu
document.addEventListener("visibilitychange", letGo);
