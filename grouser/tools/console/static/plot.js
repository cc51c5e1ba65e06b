// A strip chart of the last half minute.

import { FONT, surface } from "./dom.js";
import { fixed, roundStep } from "./format.js";

export const SPAN = 30;
export const LINE_COLOURS = [
  "#2f9fe0",
  "#e8833a",
  "#35b26a",
  "#e0568a",
  "#9a7be8",
  "#c2a412",
  "#1fb5b0",
  "#8a94a0",
];

const GAP = 2.5; // seconds without a message, across which no line is drawn
const MARGIN = { left: 46, right: 14, top: 8, bottom: 18 };

export function paintPlot(canvas, points, now) {
  const { pen, width, height } = surface(canvas);
  if (!points.length) return;
  let [low, high] = [Infinity, -Infinity];
  for (const [, ...values] of points)
    [low, high] = [Math.min(low, ...values), Math.max(high, ...values)];
  const step = roundStep(
    Math.max(high - low, 1e-3, Math.abs(high) * 1e-9) / Math.max(height / 45, 1.5),
  );
  const [first, last] = [Math.floor(low / step), Math.floor(high / step) + 1];
  const x = (t) => width - MARGIN.right - ((now - t) / SPAN) * (width - MARGIN.left - MARGIN.right);
  const y = (value) =>
    MARGIN.top + ((last - value / step) / (last - first)) * (height - MARGIN.top - MARGIN.bottom);

  pen.font = `11px ${FONT}`;
  pen.fillStyle = getComputedStyle(canvas).color;
  Object.assign(pen, {
    strokeStyle: "#8884",
    lineWidth: 1,
    textAlign: "right",
    textBaseline: "middle",
  });
  const digits = Math.max(-Math.floor(Math.log10(step)), 0);
  for (let k = 0; k <= last - first; k++) {
    const level = (first + k) * step;
    pen.strokeRect(MARGIN.left, Math.round(y(level)) + 0.5, x(now) - MARGIN.left, 0);
    pen.fillText(fixed(level, digits), MARGIN.left - 5, y(level), MARGIN.left - 6);
  }
  pen.textAlign = "center";
  for (let ago = 0; ago <= SPAN; ago += 10)
    pen.fillText(ago ? `−${ago} s` : "now", x(now - ago), height - 7);

  Object.assign(pen, { lineWidth: 1.4, lineJoin: "round", lineCap: "round" });
  for (let line = 1; line < points.at(-1).length; line++) {
    pen.beginPath();
    points.forEach((point, k) => {
      if (!k || point[0] - points[k - 1][0] > GAP) pen.moveTo(x(point[0]) - 0.1, y(point[line]));
      pen.lineTo(x(point[0]), y(point[line]));
    });
    pen.strokeStyle = LINE_COLOURS[line - 1];
    pen.stroke();
  }
}
