// A recording's timeline.

import { h } from "./dom.js";
import { clamp, clock } from "./format.js";
import { toneOf } from "./pane-log.js";
import { hooks, state } from "./state.js";

const SPEEDS = [0.25, 1, 4, 16];
const MAX_MARKS = 300;
const MAX_STEP = 1; // seconds played in one go, so that a hidden page goes on where it was
const OPENING = 0.5; // seconds in, when the actors have started

const player = { t: OPENING, playing: false, speed: 1, steppedAt: 0 };

hooks.look.push(() => {
  if (!state.recorded) return {};
  const [first, last] = state.scene.span;
  const elapsed = Math.min((performance.now() - player.steppedAt) / 1000, MAX_STEP);
  player.steppedAt = performance.now();
  player.t = clamp(player.t + (player.playing ? elapsed * player.speed : 0), first, last);
  player.playing &&= player.t < last;
  return { t: player.t };
});

export function timeline() {
  const [first, last] = state.scene.span;
  const play = () => {
    if (player.t >= last) player.t = first;
    player.playing = !player.playing;
  };
  const mark = ([t, level, who, what]) =>
    h("button.mark", {
      class: toneOf(level),
      style: `left: ${clamp((100 * (t - first)) / (last - first), 0, 100)}%`,
      title: `${clock(t)} ${who} ${what}`,
      tabindex: -1,
      onclick: () => (player.t = t),
    });
  const scrub = (event) => (player.t = Number(event.target.value));
  const pace = (event) => (player.speed = Number(event.target.value));
  return [
    h("button.primary", { onclick: play }, player.playing ? "Pause" : "Play"),
    h(
      "select",
      { "aria-label": "Playing speed", value: player.speed, oninput: pace },
      SPEEDS.map((value) => h("option", { value }, `${value}×`)),
    ),
    h(
      "div.scrubber",
      h(
        "div.marks",
        state.log
          .filter(([, level]) => toneOf(level))
          .slice(0, MAX_MARKS)
          .map(mark),
      ),
      h("input", {
        type: "range",
        min: 0,
        max: last,
        step: "any",
        value: player.t,
        oninput: scrub,
        "aria-label": "Time",
      }),
    ),
    h("span.figure", `${clock(state.now)} / ${clock(last)}`),
  ];
}
