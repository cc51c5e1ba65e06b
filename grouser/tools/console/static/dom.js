// A small virtual DOM: builds elements and patches the page. A string only ever becomes a text node.

const SVG = new Set(["svg", "g", "rect", "circle", "line", "path", "text"]);
const PROPERTIES = new Set(["value", "checked"]);

/** `h("p.note", {title: "x"}, "text")`. Children that are false, null or empty are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const given = rest[0]?.constructor === Object && !rest[0].tag ? rest.shift() : {};
  const names = [...classes, given.class].filter(Boolean).join(" ");
  return { tag, props: { ...given, class: names || null }, children: rest };
}

/** Elements are kept where they can be, so that a click or a drag survives the next frame. */
export function render(parent, ...children) {
  const wanted = children.flat(Infinity).filter((child) => child || child === 0);
  const keyed = new Map([...parent.children].map((node) => [node.props?.key, node]));
  wanted.forEach((child, index) => {
    const here = parent.childNodes[index] ?? null;
    const node = child.tag ? element(child, here, keyed) : text(String(child), here);
    if (node !== here) parent.insertBefore(node, here);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function text(words, here) {
  if (here?.nodeType !== Node.TEXT_NODE) return document.createTextNode(words);
  if (here.data !== words) here.data = words;
  return here;
}

function element({ tag, props, children }, here, keyed) {
  let node = props.key ? keyed.get(props.key) : here;
  if (node?.localName !== tag || !node.props || node.props.key !== props.key) {
    node = SVG.has(tag)
      ? document.createElementNS("http://www.w3.org/2000/svg", tag)
      : document.createElement(tag);
    node.props = {};
  }
  render(node, children);
  for (const name of new Set([...Object.keys(node.props), ...Object.keys(props)])) {
    const value = props[name];
    if (PROPERTIES.has(name)) {
      if (String(node[name]) !== String(value)) node[name] = value;
    } else if (value === node.props[name] || name === "key" || name === "paint") continue;
    else if (name.startsWith("on")) node[name] = value ?? null;
    else if (name === "style") node.style.cssText = value ?? "";
    else if (value === false || value == null) node.removeAttribute(name);
    else node.setAttribute(name, value === true ? "" : value);
  }
  node.props = props;
  if (props.paint) queueMicrotask(() => props.paint(node));
  return node;
}

/** A canvas's context, cleared, and scaled so that a unit is a CSS pixel. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) {
    Object.assign(canvas, { width: across, height: down });
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return { pen, width, height };
}

/** Ignores a double click's second half, which may land on a button that has just appeared. */
export const once = (action) => (event) => event.detail < 2 && action();

export const FONT = getComputedStyle(document.body).fontFamily;
export const byId = (id) => document.getElementById(id);
