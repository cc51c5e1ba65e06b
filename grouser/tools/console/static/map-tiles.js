// The map's tiles, fetched as they come into view.

import { clamp } from "./format.js";
import { hooks } from "./state.js";

const TILE_PIXELS = 384;
const TOP_LEVEL = 19;
const COST_LEVEL = 5;
const MAX_COST_TILES = 48; // a wider view shows no costs, which would be too fine to see
const KEPT = 300;
const AT_ONCE = 3;

const tiles = new Map();
let loading = 0;

function tile(path, fetching) {
  let image = tiles.get(path);
  if (!image && fetching && loading < AT_ONCE) {
    image = new Image();
    image.onload = image.onerror = () => (loading--, hooks.changed());
    image.src = `${path}.png`;
    loading++;
  }
  if (!image) return null;
  tiles.delete(path);
  tiles.set(path, image);
  if (tiles.size > KEPT) tiles.delete(tiles.keys().next().value);
  return image.complete && image.naturalWidth ? image : null;
}

function visible(view, level) {
  const [west, south, east, north] = view.facts.bounds ?? [
    -Infinity,
    -Infinity,
    Infinity,
    Infinity,
  ];
  const range = (centre, pixels, low, high) => {
    const half = pixels / 2 / view.scale;
    return [Math.max(centre - half, low), Math.min(centre + half, high)].map((at) =>
      Math.floor(at / 2 ** level),
    );
  };
  const [left, right] = range(view.x, view.width, west, east);
  const [bottom, top] = range(view.y, view.height, south, north);
  if ((right - left + 1) * (top - bottom + 1) > KEPT / 2) return [];
  const found = [];
  for (let row = bottom; row <= top; row++)
    for (let column = left; column <= right; column++) found.push([column, row]);
  return found;
}

/** Until a tile has come, part of a coarser one stands in. */
function draw(pen, to, size, layer, level, [column, row]) {
  const [left, top] = to(column * size, (row + 1) * size).map(Math.round);
  const [right, bottom] = to((column + 1) * size, row * size).map(Math.round);
  for (let up = 0; up < 4; up++) {
    const parts = 2 ** up;
    const [i, j] = [Math.floor(column / parts), Math.floor(row / parts)];
    const image = tile(`${layer}/${level + up}/${i}/${j}`, up === 0);
    if (!image) continue;
    const side = image.naturalWidth / parts;
    const from = [(column - i * parts) * side, (parts - 1 - row + j * parts) * side, side, side];
    return pen.drawImage(image, ...from, left, top, right - left, bottom - top);
  }
}

export const drawing = () => loading > 0;

export function paintGround(pen, view, to) {
  const level = clamp(Math.round(Math.log2(TILE_PIXELS / view.scale)), 0, TOP_LEVEL);
  const coarse = Math.min(level + 2, TOP_LEVEL); // asked for first, so that no zoom leaves a blank
  visible(view, coarse).forEach(([column, row]) => tile(`ground/${coarse}/${column}/${row}`, true));
  visible(view, level).forEach((at) => draw(pen, to, 2 ** level, "ground", level, at));
}

export function paintCosts(pen, view, to, rover) {
  const wanted = visible(view, COST_LEVEL);
  if (wanted.length > MAX_COST_TILES) return;
  wanted.forEach((at) => draw(pen, to, 2 ** COST_LEVEL, `costs/${rover.name}`, COST_LEVEL, at));
}
