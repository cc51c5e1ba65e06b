// The Drive tab.

import { h, once } from "./dom.js";
import { hands, letGo, moveStick, pressed } from "./driving.js";
import { clamp, degrees, fixed, sentence } from "./format.js";
import { order, send } from "./state.js";

const GAMEPAD = {
  "": "No gamepad: plug one in and press a button.",
  unknown: "This gamepad's layout is not the standard one, so it cannot drive.",
  ready: "Gamepad: hold LB and move the left stick. B is the emergency stop.",
};

export function drivePane(rover) {
  const yours = rover.holder === "you";
  return h(
    "div.drive",
    h("div.column", possession(rover), pace(rover)),
    h(
      "div.column.keys",
      { class: !yours && "idle" },
      keyboard(rover),
      h("p.hint", GAMEPAD[hands.gamepad]),
    ),
    rover.spec.joints && articulation(rover, yours),
    stick(yours),
  );
}

function effect({ spec }) {
  if (!hands.grip) return "Dead-man not held.";
  const spinning = hands.grip.left && !hands.grip.ahead;
  return spinning && !spec.spin_rate ? "To turn, go forwards or backwards too." : "Driving.";
}

function possession(rover) {
  const handBack = () => (letGo(), order(rover, "release"));
  const leave = () => (letGo(), send({ type: "leave" }));
  const take = () => send({ type: "take", rover: rover.name });
  if (rover.holder === "you") {
    return [
      h("p", h("b", `You hold ${rover.name}. `), effect(rover)),
      h(
        "div.row",
        { key: "yours" },
        h("button", { onclick: once(handBack), title: "To autonomy" }, "Hand back"),
        h("button", { onclick: once(leave) }, "Leave stopped"),
      ),
    ];
  }
  const said = {
    nobody: `Taking the controls stops ${rover.name}.`,
    taking: `Waiting for the rover. It ignores input that is over ${rover.spec.input_age} s old.`,
    another: `Another operator holds ${rover.name}.`,
  };
  const disabled = rover.holder !== "nobody";
  return [
    h("p", said[rover.holder]),
    h(
      "div.row",
      { key: "free" },
      h("button.primary", { onclick: once(take), disabled }, "Take the controls"),
    ),
  ];
}

function pace({ spec }) {
  const top = hands.share * (hands.fast ? spec.fast_speed : spec.speed);
  const slide = (event) => (hands.share = Number(event.target.value));
  const tick = (event) => (hands.fast = event.target.checked);
  return h(
    "div.row",
    { key: "pace" },
    h("input", {
      type: "range",
      min: 0.1,
      max: 1,
      step: 0.1,
      value: hands.share,
      oninput: slide,
      "aria-label": "Speed",
    }),
    h("span.figure", fixed(top, 2, " m/s")),
    h("label", h("input", { type: "checkbox", checked: hands.fast, oninput: tick }), "Fast"),
  );
}

function keyboard({ spec }) {
  const key = (label, name) => h("kbd", { class: `${name} ${pressed(name) ? "down" : ""}` }, label);
  return [
    h(
      "div.caps",
      key("Shift", "deadMan"),
      key("W", "forwards"),
      key("A", "left"),
      key("S", "backwards"),
      key("D", "right"),
    ),
    h(
      "p.hint",
      "Hold Shift, with these or the arrows. ",
      spec.joints ? "T trenches and G drifts." : !spec.spin_rate && "It cannot turn on the spot.",
    ),
  ];
}

function articulation(rover, yours) {
  const { least, most } = rover.spec.joints;
  const posture = rover.last("posture");
  const choose = (event) => {
    hands.gait = event.target.value;
    event.target.blur(); // or a driving key would choose another by its first letter
  };
  const gait = h(
    "select",
    {
      "aria-label": "Choose a gait",
      disabled: !yours,
      value: hands.gait ?? posture?.choice,
      oninput: choose,
    },
    rover.spec.joints.gaits.map((value) => h("option", { value }, sentence(value))),
  );
  const joint = (name, k) => {
    const asked = hands.bend[k];
    const value = Math.round(degrees(asked ?? posture?.bend[k] ?? least));
    const [min, max] = [Math.ceil(degrees(least)), Math.floor(degrees(most))];
    const oninput = (event) => (hands.bend[k] = (event.target.value * Math.PI) / 180);
    return h(
      "div.row",
      h("span.name", name),
      h("input", {
        type: "range",
        min,
        max,
        value,
        oninput,
        disabled: !yours,
        "aria-label": `${name} joint`,
      }),
      h(
        "button.small",
        {
          disabled: asked === null,
          title: "Leave it to the rover",
          onclick: () => (hands.bend[k] = null),
        },
        asked === null ? "auto" : `${value}° ×`,
      ),
    );
  };
  return h(
    "div.column.articulation",
    h("div.row", h("span.name", "Gait"), gait),
    ["Front", "Rear"].map(joint),
    h("p.hint", "Joints move while the dead-man is held."),
  );
}

function stick(yours) {
  const move = (event) => {
    const box = event.currentTarget.getBoundingClientRect();
    const share = (offset, size) => clamp(1 - (2 * offset) / size, -1, 1);
    moveStick({
      ahead: share(event.clientY - box.top, box.height),
      left: share(event.clientX - box.left, box.width),
    });
  };
  const { ahead, left } = hands.grip ?? { ahead: 0, left: 0 };
  return h(
    "div.stick",
    {
      key: "stick",
      class: !yours ? "idle" : hands.grip && "gripped",
      title: "Hold and drag to drive",
      onpointerdown: (event) => {
        if (!yours || event.button) return;
        event.currentTarget.setPointerCapture(event.pointerId);
        move(event);
      },
      onpointermove: (event) =>
        hands.stick && event.currentTarget.hasPointerCapture(event.pointerId) && move(event),
      onpointerup: () => moveStick(null),
      onlostpointercapture: () => moveStick(null),
      oncontextmenu: (event) => (event.preventDefault(), event.stopPropagation()),
    },
    h("i", { style: `left: ${50 - 30 * left}%; top: ${50 - 30 * ahead}%` }),
  );
}
