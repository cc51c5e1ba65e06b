// Formats numbers and names for display.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const degrees = (radians) => (radians * 180) / Math.PI;
export const words = (name) => name.replaceAll("_", " ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** `wheel.front_left.motor` has all three fields, `actor.drive` two, and `imu` one. */
export function componentName(text) {
  const [kind, place = "", part = ""] = text.split(".");
  return { kind, place, part, last: part || place || kind };
}

/** A missing value is a dash, and never a zero. */
export function fixed(value, digits = 0, unit = "") {
  if (!Number.isFinite(value)) return "–";
  return (Number(value.toFixed(digits)) + 0).toFixed(digits).replace("-", "−") + unit;
}

export function clock(seconds) {
  const tenths = Math.floor(Math.max(seconds, 0) * 10);
  const rest = ((tenths % 600) / 10).toFixed(1).padStart(4, "0");
  return `${String(Math.floor(tenths / 600)).padStart(2, "0")}:${rest}`;
}

export const age = (seconds) =>
  seconds < 120 ? fixed(seconds, 0, " s") : fixed(seconds / 60, 0, " min");

/** The least of 1, 2 and 5 times a power of ten that is at least this. */
export function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((step) => step * decade >= least * (1 - 1e-9));
}
