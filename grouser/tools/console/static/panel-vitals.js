// A rover's speed, position, battery, link and attitude.

import { h } from "./dom.js";
import { age, degrees, fixed } from "./format.js";
import { staleTag } from "./panel.js";

function tile(rover, topic, title, value, note, tone) {
  return h(
    "div.tile",
    { "aria-label": title, class: rover.staleFor(topic) > 0 && "stale" },
    h("h3", title, staleTag(rover, topic)),
    h("div.content", h("div.value", { class: tone }, value), h("div.hint", note)),
  );
}

export function vitals(rover) {
  const pose = rover.last("pose");
  const headway = rover.last("entrapment")?.state;
  const motionTone = { slipping: "warn", entrapped: "bad" }[headway];
  const place = pose && `${fixed(pose.x, 1)}, ${fixed(pose.y, 1)}`;
  const bearing =
    pose && `heading ${fixed(degrees(pose.yaw), 0, "°")} · ±${fixed(pose.position_sigma, 2)} m`;
  return h(
    "section.vitals",
    { key: "vitals" },
    tile(
      rover,
      "pose",
      "Speed",
      fixed(pose?.speed, 2, " m/s"),
      rover.fresh("entrapment") && headway,
      motionTone,
    ),
    tile(rover, "pose", "Position", place ?? "–", bearing, place?.length > 16 && "long"),
    battery(rover),
    link(rover),
    attitude(rover, pose),
  );
}

function battery(rover) {
  const wheels = rover.last("wheels");
  const drives = wheels?.drives;
  if (!drives)
    return tile(rover, "wheels", "Battery", "–", wheels ? "none reported" : "no word yet");
  return tile(
    rover,
    "wheels",
    "Battery",
    fixed(drives.voltage, 1, " V"),
    `${fixed(drives.rest_voltage, 1)} V at rest`,
  );
}

/** To this page; and to each other rover, if it has a gateway. */
function link(rover) {
  const heard = rover.readings.permit;
  const lost = rover.staleFor("permit") > 0;
  const peers = rover.fresh("links")?.peers ?? [];
  const silent = peers.filter(({ silence }) => (silence ?? Infinity) > rover.spec.peer_lost);
  const value = !heard ? "–" : lost ? "Lost" : silent.length ? "Partial" : "Good";
  const names = (some) => some.map((peer) => peer.name).join(", ");
  let note = heard ? `news ${fixed(1000 * heard.age, 0)} ms old` : "no word yet";
  if (peers.length) note = silent.length ? `cannot hear ${names(silent)}` : `hears ${names(peers)}`;
  if (rover.staleFor("links")) note = "no word from its gateway";
  if (lost) note = `silent for ${age(rover.staleFor("permit"))}`;
  const tone = lost ? "bad" : (silent.length > 0 || rover.staleFor("links") > 0) && "warn";
  return h(
    "div.tile",
    { "aria-label": "Link" },
    h("h3", "Link"),
    h("div.value", { class: tone }, value),
    h("div.hint", note, dropped(rover)),
  );
}

function dropped(rover) {
  const links = rover.fresh("links");
  const count = links && links.late + links.malformed + links.over_limit + links.refused;
  return count > 0 && ` · ${count} dropped`;
}

function attitude(rover, pose) {
  if (!pose) return null;
  const failed = rover.last("faults")?.active.some(({ component }) => component === "imu");
  if (failed || !rover.spec.imu) {
    const why = `${failed ? "its IMU has failed" : "no IMU"}, so nothing stops it before it tips`;
    return h("div.tile.wide", h("h3", "Attitude"), h("div.hint.warn", `Unknown: ${why}.`));
  }
  const { cross_hill, uphill, downhill } = rover.spec.tipping;
  const gauge = (name, angle, limit, ways, outline) => {
    const share = Math.abs(angle) / limit;
    const guard = rover.spec.tilt_guard;
    const tone = share >= guard ? "bad" : share >= 0.75 * guard && "warn";
    const way = Math.abs(degrees(angle)) >= 0.5 ? ways[Number(angle > 0)] : "level";
    return h(
      "div.tilt",
      { "aria-label": name },
      h(
        "svg",
        { viewBox: "-24 -24 48 48", class: tone },
        h("circle.rim", { r: 23 }),
        h("line.rim", { x1: -23, x2: 23, y1: 8, y2: 8 }),
        h("path", { d: outline, transform: `rotate(${degrees(angle)} 0 8)` }),
      ),
      h(
        "div",
        h("div.value", { class: tone }, fixed(Math.abs(degrees(angle)), 0, "° "), h("small", way)),
        h("div.hint", `${name} · tips at ${fixed(degrees(limit))}°`),
      ),
    );
  };
  const wheel = (x) => `M${x - 4} 4a4 4 0 1 0 8 0a4 4 0 1 0-8 0`;
  return h(
    "div.tile.wide",
    { class: rover.staleFor("pose") > 0 && "stale" },
    h("h3", "Attitude", staleTag(rover, "pose")),
    h(
      "div.content",
      gauge(
        "roll",
        pose.roll,
        cross_hill,
        ["left down", "right down"],
        "M-9-9h18v10h-18zM-15-2h5v10h-5zM10-2h5v10h-5z",
      ),
      gauge(
        "pitch",
        pose.pitch,
        pose.pitch > 0 ? downhill : uphill,
        ["nose up", "nose down"],
        `M-14-9h21l8 7h-29z${wheel(-10)}${wheel(10)}`,
      ),
    ),
  );
}
