// The panels for a rover's wheels and joints.

import { h } from "./dom.js";
import { clamp, componentName, degrees, fixed, sentence, words } from "./format.js";
import { panel } from "./panel.js";
import { state } from "./state.js";

const SLIPPING = 0.3;
const STILL = 0.05; // of the speed limit; slip is a ratio of speeds, and below this is only noise

function bar(share, tone) {
  return h(
    "span.bar",
    h("i", { class: tone, style: `width: ${Math.round(100 * clamp(share, 0, 1))}%` }),
  );
}

/** Laid out as seen from above. What a rover does not report is left out. */
export function wheels(rover) {
  const [traction, readings] = [rover.last("traction"), rover.last("wheels")];
  if (!(traction || readings)) return null;
  const { wheels, mass, tyre, speed } = rover.spec;
  const knowsSlip = traction && traction.speed_from !== "wheels";
  const knowsLoad = traction?.load_cell_axes > 0;
  const evenLoad = (mass * state.scene.world.gravity) / wheels.length;
  const faults = rover.last("faults")?.active ?? [];
  const broken = faults.map((fault) => componentName(fault.component).place);
  const cell = ({ place }, k) => {
    const rim = traction ? traction.rim_speed[k] : (readings.motor_encoder[k] * tyre[0]) / 2;
    const still = Math.max(Math.abs(rim), Math.abs(rover.last("pose")?.speed)) < STILL * speed;
    const [slip, load] = [knowsSlip && !still ? traction.slip[k] : NaN, traction?.load[k]];
    const tone = Math.abs(slip) > 2 * SLIPPING ? "bad" : Math.abs(slip) > SLIPPING && "warn";
    return h(
      "div.wheel",
      { "aria-label": words(place), class: broken.includes(place) && "broken" },
      h("div.top", sentence(words(place)), h("span.quiet", fixed(rim, 2, " m/s"))),
      traction && [
        h("span.quiet", "slip"),
        bar(Math.abs(slip) || 0, tone),
        h("span.figure", { class: tone }, fixed(100 * slip, 0, "%")),
      ],
      traction && [
        h("span.quiet", "load"),
        bar(load / (2 * evenLoad)),
        h("span.figure", !knowsLoad && "≈", fixed(load, 0, " N")),
      ],
    );
  };
  const frontFirst = [...wheels.entries()].sort(
    ([, a], [, b]) => b.at[0] - a.at[0] || b.at[1] - a.at[1],
  );
  const missing = !traction
    ? "no slip or load estimated"
    : [!knowsSlip && "slip unknown", !knowsLoad && "no load cells: loads assumed"]
        .filter(Boolean)
        .join(", ");
  const aside = traction?.warning ? h("span.warn", traction.warning) : missing;
  return panel(
    rover,
    traction ? "traction" : "wheels",
    "Wheels",
    aside,
    h(
      "div.wheels",
      frontFirst.map(([k, wheel]) => cell(wheel, k)),
    ),
  );
}

export function posture(rover) {
  const stance = rover.last("posture");
  if (!(stance && rover.spec.joints)) return null;
  const { least, most } = rover.spec.joints;
  const joint = (name, k) =>
    h(
      "div.wheel",
      { class: stance.joints[k] === "locked" && "broken" },
      h("div.top", `${name} joint`, h("span.quiet", stance.joints[k])),
      [
        h("span.quiet", "bend"),
        bar((stance.bend[k] - least) / (most - least)),
        h("span.figure", fixed(degrees(stance.bend[k]), 0, "°")),
      ],
    );
  const slip = fixed(stance.slip === null ? NaN : 100 * stance.slip, 0, "%");
  const gait = `${stance.gait}${stance.choice === "auto" ? " (auto)" : ""} · slip ${slip}`;
  return panel(rover, "posture", "Gait", gait, h("div.wheels", ["Front", "Rear"].map(joint)));
}
