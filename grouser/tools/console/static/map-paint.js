// What is drawn on the map. Places are turned into pixels here, and not by the canvas, whose
// 32-bit numbers could not tell UTM coordinates apart.

import { FONT } from "./dom.js";
import { age, fixed, roundStep, words } from "./format.js";
import { paintCosts, paintGround } from "./map-tiles.js";
import { state } from "./state.js";

const INK = "#14171c";
const LEVEL_GROUND = "#68645f";
const BARRED = "#ff4d4d";
const CAUTION = "#ffc233";
const LEAST_ROVER = 15; // pixels from its centre to its edge, however far the view is zoomed out

let pen, view;

const to = (x, y) => [
  view.width / 2 + (x - view.x) * view.scale,
  view.height / 2 - (y - view.y) * view.scale,
];
const radians = (angle) => (angle * Math.PI) / 180;

export function paintMap(context, seen, costs, goal) {
  [pen, view] = [context, seen];
  Object.assign(pen, { lineJoin: "round", lineCap: "round", textBaseline: "middle" });
  if (view.facts?.bounds) paintGround(pen, view, to);
  else if (view.facts) shape(() => pen.rect(0, 0, view.width, view.height), { fill: LEVEL_GROUND });
  if (costs) paintCosts(pen, view, to, state.selected);
  grid();
  world(state.scene.world);
  const rovers = [...state.rovers.filter((rover) => rover !== state.selected), state.selected];
  for (const layer of [findings, track, route, rescue, body, name]) rovers.forEach(layer);
  if (goal) target([goal.x, goal.y, goal.yaw], "#fff", "");
}

function shape(trace, { fill, stroke, width = 1.5, dash = [], alpha = 1 }) {
  pen.beginPath();
  trace();
  pen.globalAlpha = alpha;
  pen.setLineDash(dash);
  if (fill) Object.assign(pen, { fillStyle: fill }).fill();
  if (stroke) Object.assign(pen, { strokeStyle: stroke, lineWidth: width }).stroke();
  pen.globalAlpha = 1;
}

const line = (points, style) =>
  shape(() => points.forEach(([x, y]) => pen.lineTo(...to(x, y))), style);
const disc = (x, y, pixels, style) =>
  shape(() => pen.arc(...to(x, y), Math.max(pixels, 0), 0, 2 * Math.PI), style);

/** Draws in pixels about a pose, with x ahead and y to its right. */
function about(x, y, yaw, draw) {
  pen.save();
  pen.translate(...to(x, y));
  pen.rotate(-yaw);
  draw();
  pen.restore();
}

function box(x, y, length, width, style, corner = 2) {
  shape(() => pen.roundRect(x - length / 2, y - width / 2, length, width, corner), style);
}

function label(
  text,
  [x, y],
  { colour = "#fff", align = "center", weight = 500, size = 11, halo = "#000a" } = {},
) {
  pen.setLineDash([]);
  Object.assign(pen, { font: `${weight} ${size}px ${FONT}`, textAlign: align });
  Object.assign(pen, { strokeStyle: halo, lineWidth: 3, fillStyle: colour });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

function grid() {
  const step = roundStep(90 / view.scale);
  const marks = (centre, pixels) => {
    const first = Math.ceil((centre - pixels / 2 / view.scale) / step);
    return Array.from(
      { length: Math.ceil(pixels / view.scale / step) },
      (_, k) => (first + k) * step,
    );
  };
  const text = (metres) => fixed(metres, step < 1 ? 1 : 0, " m");
  const style = { colour: "#fffc", size: 10, halo: "#0005" };
  for (const metres of marks(view.x, view.width)) {
    const x = Math.round(to(metres, 0)[0]);
    shape(() => pen.rect(x, 0, 1, view.height), { fill: "#ffffff1c" });
    if (x > 45) label(text(metres), [x + 4, view.height - 9], { ...style, align: "left" });
  }
  for (const metres of marks(view.y, view.height)) {
    const y = Math.round(to(0, metres)[1]);
    shape(() => pen.rect(0, y, view.width, 1), { fill: "#ffffff1c" });
    if (y > 14 && y < view.height - 50)
      label(text(metres), [5, y - 7], { ...style, align: "left" });
  }
}

/** A rock that no map shows is only outlined. */
function world({ patch: patches, rock: rocks, beacon: beacons }) {
  const block = ({ at, size, heading }, style) =>
    about(...at, radians(heading), () =>
      box(0, 0, size[0] * view.scale, size[1] * view.scale, style),
    );
  for (const patch of patches) {
    block(patch, { fill: "#f2d59b30", stroke: "#f2d59b90", width: 1 });
    label(
      words(patch.soil.split("/").at(-1)),
      to(patch.at[0], patch.at[1] + 0.3 * Math.min(...patch.size)),
      { colour: "#f2d59b" },
    );
  }
  for (const rock of rocks) {
    block(
      rock,
      rock.seen === "map"
        ? { fill: "#3d3a39", stroke: "#cfc8c0", width: 1 }
        : { fill: "#0003", stroke: "#e8e2da", width: 1, dash: [2, 4] },
    );
  }
  for (const { at } of beacons)
    about(...at, Math.PI / 4, () => box(0, 0, 9, 9, { fill: "#fff", stroke: INK }, 0));
}

function findings(rover) {
  const obstacles = rover.last("obstacles");
  if (obstacles && rover === state.selected) {
    const side = Math.max(obstacles.cell * view.scale, 2);
    const cells = () =>
      obstacles.found.forEach(([x, y]) =>
        pen.rect(...to(x, y).map((at) => at - side / 2), side, side),
      );
    shape(cells, { fill: BARRED, alpha: 0.8 });
  }
  for (const [x, y, east, north, radius] of rover.fresh("obstacles")?.moving ?? []) {
    disc(x, y, radius * view.scale, { stroke: CAUTION });
    line(
      [
        [x, y],
        [x + 2 * east, y + 2 * north],
      ],
      { stroke: CAUTION },
    );
  }
  for (const [x, y, radius] of rover.last("rescue")?.hazards ?? []) {
    disc(x, y, radius * view.scale, { fill: `${BARRED}30`, stroke: BARRED, dash: [4, 4] });
  }
}

function track(rover) {
  const pose = rover.last("pose");
  const points = rover.track.filter(([t]) => t <= state.now).map((point) => point.slice(1));
  if (pose) points.push([pose.x, pose.y]);
  line(points, { stroke: INK, width: 4.5, alpha: 0.35 });
  line(points, { stroke: rover.colour, width: 2.5 });
}

function target([x, y, yaw], colour, text, reached = false) {
  about(x, y, yaw, () => {
    const arrow = [
      [11, -6],
      [21, 0],
      [11, 6],
    ];
    shape(() => arrow.forEach((point) => pen.lineTo(...point)), {
      fill: colour,
      stroke: "#0006",
      width: 1,
    });
  });
  disc(x, y, 9, { fill: reached ? colour : INK, stroke: colour, width: 2 });
  label(text, to(x, y - 0.5 / view.scale), {
    colour: reached ? INK : colour,
    weight: 700,
    halo: "#0000",
  });
}

function stillAhead(route, { x, y }) {
  const distances = route.map((point) => Math.hypot(point[0] - x, point[1] - y));
  return route.slice(distances.reduce((best, each, k) => (each < distances[best] ? k : best), 0));
}

function route(rover) {
  const { colour, spec } = rover;
  const [plan, progress, pose] = [rover.fresh("plan"), rover.fresh("progress"), rover.last("pose")];
  const reached = rover.status?.reached ?? 0;
  line(spec.waypoints.slice(reached), { stroke: colour, dash: [1, 7], alpha: 0.8 });
  if (progress?.state === "driving" && plan?.route.length) {
    line(pose ? stillAhead(plan.route, pose) : plan.route, {
      stroke: "#fff",
      width: 2,
      dash: [7, 6],
    });
    line(plan.band, { stroke: "#fff", width: 3 });
  } else if (progress?.state === "driving" && progress.target && pose) {
    line([[pose.x, pose.y], progress.target], { stroke: colour, dash: [1, 7], alpha: 0.8 });
  }
  spec.waypoints.forEach((waypoint, k) => target(waypoint, colour, String(k + 1), k < reached));
  if (rover.last("goal")?.at) target(rover.last("goal").at, colour, "G");
}

function rescue(rover) {
  const word = rover.fresh("rescue");
  if (!word || word.phase === "idle") return;
  if (word.call) {
    line(word.call.lane, { stroke: CAUTION, width: 9, alpha: 0.3 });
    disc(...word.pose.slice(0, 2), Math.max(1.5 * rover.spec.reach * view.scale, 24), {
      stroke: CAUTION,
      width: 2,
    });
  }
  const partner = state.rovers.find((other) => other.name === word.partner)?.last("pose");
  if (partner && !word.call)
    line([word.pose, [partner.x, partner.y]], { stroke: CAUTION, width: 2, dash: [3, 5] });
}

const drawnScale = ({ spec }) => Math.max(view.scale, LEAST_ROVER / spec.reach);

function body(rover) {
  const { spec } = rover;
  const [pose, truth] = [rover.last("pose"), rover.fresh("truth")];
  const scale = drawnScale(rover);
  const [[middle, length], [, width]] = [0, 1].map((k) => {
    const places = spec.wheels.map(({ at }) => at[k] * scale);
    const [least, most] = [Math.min(...places), Math.max(...places)];
    return [(least + most) / 2, most - least + spec.tyre[k] * scale];
  });
  if (truth)
    about(truth.x, truth.y, truth.yaw, () =>
      box(middle, 0, length + 4, width + 4, { stroke: "#fff", width: 1, alpha: 0.7 }, 4),
    );
  if (!pose) return;
  const colour = rover.staleFor("pose") ? "#9aa3ad" : rover.colour;
  const steering = rover.last("wheel_command")?.steering ?? [];
  disc(pose.x, pose.y, 2 * pose.position_sigma * view.scale, { fill: colour, alpha: 0.18 });
  about(pose.x, pose.y, pose.yaw, () => {
    spec.wheels.forEach(({ at: [x, y] }, k) => {
      shape(
        () => (pen.moveTo(x * scale, -y * scale), pen.lineTo(0, -y * scale), pen.lineTo(0, 0)),
        { stroke: INK, width: 1.5 },
      );
      pen.save();
      pen.translate(x * scale, -y * scale);
      pen.rotate(-(steering[k] ?? 0));
      box(0, 0, spec.tyre[0] * scale, spec.tyre[1] * scale, { fill: INK });
      pen.restore();
    });
    const [x, y, long, wide] = spec.body.map((metres) => metres * scale);
    box(x, -y, long, wide, { fill: colour, stroke: INK }, 3);
    const nose = [
      [-0.2, -0.3],
      [0.35, 0],
      [-0.2, 0.3],
    ].map((point) => point.map((share) => share * Math.min(long, wide)));
    shape(() => nose.forEach(([ahead, right]) => pen.lineTo(x + ahead, right - y)), { fill: INK });
  });
}

function name(rover) {
  const pose = rover.last("pose");
  if (!pose) return;
  const [x, y] = to(pose.x, pose.y);
  const stale = rover.staleFor("pose");
  const text = stale ? `${rover.name} · stale ${age(stale)}` : rover.name;
  label(text, [x, y - rover.spec.reach * drawnScale(rover) - 10], {
    colour: stale ? CAUTION : rover.colour,
    weight: 700,
    size: 13,
  });
}
