// The page's state, and its WebSocket to the console.

const COLOURS = ["#4cc9f0", "#f7a8d8", "#b8f35a", "#ffd166", "#b79cff", "#5eead4"];
const SILENT_AFTER = 1000; // ms without a frame, after which everything shown is stale
const SHOWN_EVERY = 80; // ms: driving takes more frames than are worth drawing
const REDIAL_AFTER = 1000;
const ANSWER_SHOWN = { true: 3500, false: 9000 };
const LOG_LINES = 5000;
const TRACK_POINTS = 50000;

class Rover {
  constructor(spec, index) {
    Object.assign(this, { spec, name: spec.name, colour: COLOURS[index % COLOURS.length] });
    Object.assign(this, { readings: {}, track: [], holder: "nobody" });
    this.said = ["unknown", "no word yet"];
  }

  update({ readings, track, holder, headline }) {
    for (const [topic, reading] of Object.entries(readings)) {
      reading.message ??= this.readings[topic].message;
    }
    if (track.length) this.track = this.track.concat(track).slice(-TRACK_POINTS);
    Object.assign(this, { readings, holder, said: headline });
  }

  /** The newest message, however old. */
  last(topic) {
    return this.readings[topic]?.message;
  }

  /** The age in seconds of a topic that is stale, or else 0. */
  staleFor(topic) {
    const reading = this.readings[topic];
    return reading && (reading.stale || state.silence) ? reading.age + state.silence : 0;
  }

  fresh(topic) {
    return this.staleFor(topic) ? undefined : this.last(topic);
  }

  get headline() {
    return state.silence ? ["unknown", "no word from the console"] : this.said;
  }

  get status() {
    return this.last("status")?.rovers.find((each) => each.name === this.name);
  }

  /** The newest rover time that this page has seen. All that it asks of the rover carries it. */
  get seen() {
    return this.last("permit")?.t ?? 0;
  }
}

export const state = {
  scene: null,
  rovers: [],
  selected: null,
  now: 0,
  notice: "",
  log: [],
  answers: [],
  framedAt: performance.now(),
  get recorded() {
    return Boolean(this.scene?.span);
  },
  /** Seconds since the last frame, once that is too long; or else 0. */
  get silence() {
    const waited = performance.now() - this.framedAt;
    return waited > SILENT_AFTER && !this.recorded ? waited / 1000 : 0;
  },
};

/** Other modules add to these: what to ask for, and what to do with a scene or a frame. */
export const hooks = { look: [], scene: [], frame: [], changed: () => {} };

let socket = null;
let asking = false;
let askedAt = 0; // a frame is as old as the request for it
let shownAt = 0;

export const connected = () => socket?.readyState === WebSocket.OPEN;

export function send(request) {
  if (connected()) socket.send(JSON.stringify(request));
  return connected();
}

export function tell(ok, text) {
  const others = state.answers.filter((answer) => answer.text !== text).slice(-3);
  state.answers = [...others, { ok, text, until: performance.now() + ANSWER_SHOWN[ok] }];
  hooks.changed();
}

/** It is sent now or never: nothing is kept for a later connection. */
export function order(rover, action, details = {}) {
  const given = { id: "page", action, t: rover.seen, ...details };
  if (!send({ type: "order", rover: rover.name, order: given })) {
    const instead = action === "estop" ? " Use the rover's button, or grouser estop." : "";
    tell(false, `Not sent: the console is not connected.${instead}`);
  }
}

export function stopAll() {
  if (!state.recorded) state.rovers.forEach((rover) => order(rover, "estop"));
}

/** One frame is asked for at a time, so none can wait in a queue. A hidden page asks for none. */
function look() {
  if (asking || document.hidden) return;
  askedAt = performance.now();
  asking = send(Object.assign({ type: "look" }, ...hooks.look.map((hook) => hook())));
}

function hear({ data }) {
  const frame = JSON.parse(data);
  const paused = frame.now === state.now && !frame.topics;
  asking = false;
  if (frame.scene) {
    const rovers = frame.scene.rovers.map((spec, index) => new Rover(spec, index));
    const selected = rovers.find((rover) => rover.name === state.selected?.name) ?? rovers[0];
    Object.assign(state, { scene: frame.scene, rovers, selected, log: [] });
    hooks.scene.forEach((hook) => hook());
  } else {
    Object.assign(state, { now: frame.now, notice: frame.notice, framedAt: askedAt });
    state.rovers.forEach((rover) => rover.update(frame.rovers[rover.name]));
    if (frame.log.length) state.log = state.log.concat(frame.log).slice(-LOG_LINES);
    frame.answers.forEach((answer) => tell(...answer));
    hooks.frame.forEach((hook) => hook(frame));
  }
  look();
  if (paused || performance.now() - shownAt < SHOWN_EVERY) return;
  shownAt = performance.now();
  hooks.changed();
}

export function connect() {
  socket = new WebSocket(new URL("socket", location.href).href.replace(/^http/, "ws"));
  socket.onmessage = hear;
  socket.onclose = () => {
    state.rovers.forEach((rover) => (rover.holder = "nobody"));
    hooks.changed();
    setTimeout(connect, REDIAL_AFTER);
  };
}

document.addEventListener("visibilitychange", look);
