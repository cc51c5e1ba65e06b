// The map's viewport and pointer handling.

import { byId, h, surface } from "./dom.js";
import { clamp, degrees, fixed } from "./format.js";
import { paintMap } from "./map-paint.js";
import { drawing } from "./map-tiles.js";
import { hooks, order, state } from "./state.js";

const SCALES = [0.02, 600]; // pixels to a metre
const LEAST_DRAG = 12; // pixels, below which a press is a click
const FIT_MARGIN = 2.5; // metres

const canvas = byId("map");
const view = { x: 0, y: 0, scale: 40, width: 1, height: 1, facts: null };
const shown = {
  costs: true,
  following: false,
  fitted: true,
  aiming: false,
  goal: null,
  pointer: null,
};
const pointers = new Map();

hooks.scene.push(async () => {
  view.facts = await (await fetch("map")).json();
  hooks.changed();
});

const hasCosts = () => view.facts?.costs?.includes(state.selected.name);

function place({ offsetX, offsetY }) {
  return [
    view.x + (offsetX - view.width / 2) / view.scale,
    view.y - (offsetY - view.height / 2) / view.scale,
  ];
}

/** Shows every rover and its route, and in a recording all that it will drive. */
function fit() {
  const poses = state.rovers.map((rover) => rover.last("pose")).filter(Boolean);
  const points = [
    ...state.rovers.flatMap(({ spec }) => [spec.start, ...spec.waypoints]),
    ...state.rovers.map((rover) => rover.last("goal")?.at).filter(Boolean),
    ...(state.recorded
      ? state.rovers.flatMap((rover) => rover.track.map((point) => point.slice(1)))
      : []),
    ...poses.map(({ x, y }) => [x, y]),
  ];
  const [[west, east], [south, north]] = [0, 1].map((k) =>
    points.reduce(
      ([low, high], point) => [Math.min(low, point[k]), Math.max(high, point[k])],
      [Infinity, -Infinity],
    ),
  );
  const margin = FIT_MARGIN + 0.06 * Math.max(east - west, north - south);
  const scale = Math.min(
    view.width / (east - west + 2 * margin),
    view.height / (north - south + 2 * margin),
  );
  Object.assign(view, {
    x: (west + east) / 2,
    y: (south + north) / 2,
    scale: clamp(scale, ...SCALES),
  });
}

function zoom(factor, about) {
  const scale = clamp(view.scale * factor, ...SCALES);
  const [x, y] = about && !shown.following ? about : [view.x, view.y];
  const kept = view.scale / scale;
  Object.assign(view, { x: x + (view.x - x) * kept, y: y + (view.y - y) * kept, scale });
  shown.fitted = false;
}

/** With no drag, the rover arrives facing away from where it is now. */
function aim(event) {
  const { goal } = shown;
  const [x, y] = place(event);
  const pose = goal.rover.last("pose") ?? {
    x: goal.rover.spec.start[0],
    y: goal.rover.spec.start[1],
  };
  const dragged = Math.hypot(x - goal.x, y - goal.y) * view.scale > LEAST_DRAG;
  goal.yaw = dragged
    ? Math.atan2(y - goal.y, x - goal.x)
    : Math.atan2(goal.y - pose.y, goal.x - pose.x);
}

function pan(event, before) {
  const other = [...pointers.values()].find((each) => each.pointerId !== event.pointerId);
  const apart = (one) =>
    Math.max(Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY), 1);
  if (other) return zoom(apart(event) / apart(before), place(other));
  view.x -= (event.clientX - before.clientX) / view.scale;
  view.y += (event.clientY - before.clientY) / view.scale;
  shown.following = shown.fitted = false;
}

const handlers = {
  pointerdown(event) {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event);
    const [x, y] = place(event);
    const aiming = shown.aiming && pointers.size === 1 && event.button === 0;
    shown.goal = aiming ? { rover: state.selected, x, y } : null;
    if (aiming) aim(event);
  },
  pointermove(event) {
    shown.pointer = place(event);
    if (!pointers.has(event.pointerId)) return;
    if (shown.goal) aim(event);
    else pan(event, pointers.get(event.pointerId));
    pointers.set(event.pointerId, event);
  },
  pointerup(event) {
    const { goal } = shown;
    handlers.pointercancel(event);
    if (!goal) return;
    shown.aiming = false;
    order(goal.rover, "goto", { goal: [goal.x, goal.y, goal.yaw] });
  },
  pointercancel(event) {
    pointers.delete(event.pointerId);
    shown.goal = null;
  },
  pointerleave: () => (shown.pointer = null),
  wheel(event) {
    event.preventDefault();
    zoom(
      Math.exp(-clamp(event.deltaY * (event.deltaMode ? 30 : 1), -200, 200) / 500),
      place(event),
    );
  },
};
for (const [type, handler] of Object.entries(handlers)) {
  canvas.addEventListener(type, (event) => (handler(event), hooks.changed()), { passive: false });
}
addEventListener(
  "keydown",
  (event) => event.key === "Escape" && Object.assign(shown, { aiming: false, goal: null }),
);

export function drawMap() {
  const { pen, width, height } = surface(canvas);
  Object.assign(view, { width, height });
  const pose = state.selected.last("pose");
  if (shown.following && pose) Object.assign(view, { x: pose.x, y: pose.y });
  else if (shown.fitted && !shown.aiming) fit();
  canvas.classList.toggle("aiming", shown.aiming);
  paintMap(pen, view, shown.costs && hasCosts(), shown.goal);
}

export function mapTools() {
  const toggle = (label, key, more = {}) =>
    h(
      "button",
      {
        key,
        "aria-pressed": String(shown[key]),
        onclick: () => (shown[key] = !shown[key]),
        ...more,
      },
      label,
    );
  const held = state.selected.holder === "another";
  return [
    !state.recorded && toggle("Set a goal", "aiming", { class: "primary", disabled: held }),
    h(
      "div.choice",
      hasCosts() && toggle("Costs", "costs"),
      toggle("Follow", "following", {
        onclick: () => Object.assign(shown, { following: !shown.following, fitted: false }),
      }),
      toggle("Fit", "fitted", {
        onclick: () => Object.assign(shown, { following: false, fitted: !shown.fitted }),
      }),
    ),
    h(
      "div.choice",
      h("button", { "aria-label": "Zoom out", onclick: () => zoom(1 / 1.5) }, "−"),
      h("button", { "aria-label": "Zoom in", onclick: () => zoom(1.5) }, "+"),
    ),
  ];
}

export function mapLegend() {
  const { goal, pointer, aiming } = shown;
  const facts = view.facts ?? {};
  if (goal)
    return `Goal ${fixed(goal.x, 2)}, ${fixed(goal.y, 2)}, heading ${fixed(degrees(goal.yaw))}°. Esc cancels.`;
  if (aiming) return `Press where ${state.selected.name} is to go, and drag to set its heading.`;
  const key = (kind, label) => h("span", h("i", { class: kind }), label);
  return [
    key("track", "track"),
    state.selected.last("plan") && key("plan", "plan"),
    state.selected.last("truth") && key("truth", "true pose"),
    hasCosts() && shown.costs && [key("costly", "costly"), key("barred", "barred")],
    facts.contours && h("span", `contours ${facts.contours} m`),
    drawing() && h("span.trouble", "still drawing…"),
    facts.trouble && h("span.trouble", facts.trouble),
    pointer &&
      h("span.figure", { id: "pointer" }, `${fixed(pointer[0], 2)}, ${fixed(pointer[1], 2)}`),
  ];
}
