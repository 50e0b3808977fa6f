// Puts a figure's labels where they cover nothing, which depends on its size and zoom. See `labels` in figures/style.py.
const CELL = 2; // pixels
const [LINE, MARK] = [1, 2]; // what a cell holds: a label had better avoid a line, and must avoid a mark
const SMALLEST_MARK = 5; // pixels; a smaller one counts as a line
const FEW_BUSES = 40; // are numbered however close they lie
// Above, right, below, left, and then the corners.
const SIDES = [[0, -1], [1, 0], [0, 1], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const HALO = "0 0 2px white, 0 0 2px white, 0 0 3px white";

const isLabel = (trace) => trace.meta?.kind === "label";
const item = (values, at) => (typeof values === "object" ? values[at] : values);

// plotly.py sends arrays as base64.
function unpacked(values) {
  if (!values?.bdata) return values ?? [];
  const kinds = { f8: Float64Array, f4: Float32Array, i4: Int32Array, i2: Int16Array, i1: Int8Array };
  const letters = atob(values.bdata);
  return new kinds[values.dtype](new Uint8Array(letters.length).map((_, at) => letters.charCodeAt(at)).buffer);
}

// A trace's own plot area, in pixels of the whole figure.
function frame(canvas, trace) {
  const [x, y] = [trace.xaxis ?? "x", trace.yaxis ?? "y"].map((id) => canvas._fullLayout[`${id[0]}axis${id.slice(1)}`]);
  const box = { left: x._offset, top: y._offset, right: x._offset + x._length, bottom: y._offset + y._length };
  const pixel = (axis, value) => axis._offset + (typeof value === "number" ? axis.c2p(value) : axis.d2p(value));
  return {
    box,
    place: (across, up) => [pixel(x, across), pixel(y, up)],
    holds: (left, top, right = left, bottom = top) =>
      left >= box.left && top >= box.top && right <= box.right && bottom <= box.bottom,
  };
}

class Ground {
  constructor({ width, height }) {
    [this.columns, this.rows] = [Math.ceil(width / CELL), Math.ceil(height / CELL)];
    this.cells = new Uint8Array(this.columns * this.rows);
  }

  visit(left, top, right, bottom, act) {
    const [first, last] = [Math.max(Math.floor(left / CELL), 0), Math.min(Math.floor(right / CELL), this.columns - 1)];
    for (let row = Math.max(Math.floor(top / CELL), 0); row <= Math.min(bottom / CELL, this.rows - 1); row++) {
      for (let column = first; column <= last; column++) act(row * this.columns + column);
    }
  }

  take(box, kind) {
    this.visit(...box, (cell) => (this.cells[cell] |= kind));
  }

  takeLine([x0, y0], [x1, y1]) {
    const steps = Math.min(Math.hypot(x1 - x0, y1 - y0) / CELL, 4 * this.columns);
    for (let step = 0; step < steps; step++) {
      const [column, row] = [(x0 + ((x1 - x0) * step) / steps) / CELL, (y0 + ((y1 - y0) * step) / steps) / CELL];
      if (column >= 0 && column < this.columns) this.cells[Math.floor(row) * this.columns + Math.floor(column)] |= LINE;
    }
  }

  covered(box) {
    const count = { marks: 0, lines: 0 };
    this.visit(...box, (cell) => {
      if (this.cells[cell] & MARK) count.marks++;
      else if (this.cells[cell]) count.lines++;
    });
    return count;
  }
}

function survey(canvas, strokes) {
  const ground = new Ground(canvas._fullLayout);
  for (const trace of [...strokes, ...canvas._fullData].filter((trace) => trace.xaxis && trace.x && trace.mode)) {
    const { place } = frame(canvas, trace);
    const hasMarks = trace.mode.includes("markers") && trace.marker.opacity !== 0;
    const spread = /diamond|star|triangle/.test(trace.marker?.symbol) ? 1.3 : 1; // plotly draws these wider
    let before;
    for (let at = 0; at < trace.x.length && (hasMarks || trace.mode === "lines"); at++) {
      const [x, y] = place(trace.x[at], trace.y[at]);
      const size = hasMarks ? item(trace.marker.size, at) * spread : 0;
      if (hasMarks && x + y) ground.take([x - size / 2, y - size / 2, x + size / 2, y + size / 2], size < SMALLEST_MARK ? LINE : MARK);
      else if (before) ground.takeLine(before, [x, y]);
      before = [x, y];
    }
  }
  return ground;
}

// On a large map, the numbers of the buses in view, once they are few enough to read. Generators go first.
function busNumbers(canvas) {
  const { meta, _size: whole } = canvas._fullLayout;
  const room = meta?.roomForANumber;
  const numbers = { x: [], y: [], text: [], textfont: { size: 10, color: "#4A5663" }, meta: { reach: 12 } };
  const [across, down] = [[], []];
  for (const trace of room ? canvas._fullData.filter((trace) => trace.meta === "bus" && trace.x).reverse() : []) {
    const { place, holds } = frame(canvas, trace);
    for (let at = 0; at < trace.x.length; at++) {
      const [x, y] = place(trace.x[at], trace.y[at]);
      if (!holds(x, y)) continue;
      if (across.push(x) * room > whole.w * whole.h) return [];
      down.push(y);
      numbers.x.push(trace.x[at]);
      numbers.y.push(trace.y[at]);
      numbers.text.push(String(trace.customdata[at][0]));
    }
  }
  const span = (values) => Math.max(...values) - Math.min(...values);
  const isCrowded = across.length > FEW_BUSES && across.length * room > span(across) * span(down);
  return across.length && !isCrowded ? [numbers] : [];
}

const distance = ([left, top, right, bottom], [x, y]) =>
  Math.hypot(Math.max(left - x, 0, x - right), Math.max(top - y, 0, y - bottom));

// The box near [x, y] that covers least. Unless it `must` have one, it has none if each would cover a mark,
// or be nearer to one of the `anchors` of other labels.
function bestBox(ground, holds, [x, y], [width, height], reach, anchors, must) {
  const rivals = must ? [] : anchors.filter((each) => Math.hypot(each[0] - x, each[1] - y) < 2 * reach + width + height);
  let best = { cost: Infinity };
  const consider = (middleX, middleY, effort) => {
    const box = [middleX - width / 2, middleY - height / 2, middleX + width / 2, middleY + height / 2];
    if (!holds(...box) || rivals.some((rival) => distance(box, rival) < distance(box, [x, y]) - 0.5)) return;
    const { marks, lines } = ground.covered(box);
    const cost = 30 * marks + lines + effort;
    if ((must || !marks) && cost < best.cost) best = { cost, box };
  };
  if (must) consider(x, y, 0);
  for (let gap = 2; gap <= reach && gap * 1.5 < best.cost; gap += 2) {
    SIDES.forEach(([right, down], turn) => {
      const out = right && down ? 0.7 * gap : gap;
      consider(x + right * (out + width / 2), y + down * (out + height / 2), gap * 1.5 + turn / 4);
    });
  }
  return best.box;
}

// The box centred on [x, y], unless it would cover a mark.
function pinnedBox(ground, holds, [x, y], [width, height]) {
  const box = [x - width / 2, y - height / 2, x + width / 2, y + height / 2];
  return holds(...box) && !ground.covered(box).marks ? box : undefined;
}

// Each label that found room: its text, its look, and its box in pixels. `strokes` are lines that plotly does not draw.
function placeLabels(canvas, traces, strokes = []) {
  const wanted = canvas._fullLayout.xaxis ? [...traces, ...busNumbers(canvas)] : [];
  if (!wanted.length) return [];
  const ground = survey(canvas, strokes);
  const ruler = document.createElement("canvas").getContext("2d");
  const placed = [];
  for (const trace of wanted) {
    const { place, holds } = frame(canvas, trace);
    const { size, color, weight = 400 } = trace.textfont;
    const font = (ruler.font = `${weight} ${size}px ${canvas._fullLayout.font.family}`);
    const ys = unpacked(trace.y);
    const anchors = Array.from(unpacked(trace.x), (x, at) => place(x, ys[at]));
    const { pinned, reach } = trace.meta;
    const done = new Set(); // a pinned text comes once for each place that it may take
    let left = trace.meta.most ?? Infinity;
    (trace.text ?? []).forEach((text, at) => {
      const anchor = anchors[at];
      if (!left || !holds(...anchor) || done.has(text)) return;
      left--;
      const border = trace.meta.borders?.[at];
      const width = ruler.measureText(text).width;
      const extent = border ? [Math.max(width + 0.7 * size, 1.5 * size), 1.5 * size] : [width + 1, 0.85 * size];
      const box = pinned ? pinnedBox(ground, holds, anchor, extent) : bestBox(ground, holds, anchor, extent, reach, anchors, border);
      if (!box) return;
      if (pinned) done.add(text);
      ground.take([box[0] - 1, box[1], box[2] + 1, box[3]], MARK);
      placed.push({ text, font, size, color, weight, border, box });
    });
  }
  return placed;
}

function labelElement({ text, font, color, border, box: [left, top, right, bottom] }) {
  const label = document.createElement("span");
  label.textContent = text;
  label.className = border ? "isc-badge" : "isc-tag";
  label.style.cssText = `position:absolute;left:${left}px;top:${top}px;width:${right - left}px;height:${bottom - top}px;
    display:flex;align-items:center;justify-content:center;box-sizing:border-box;white-space:nowrap;font:${font};line-height:0;
    color:${color};${border ? `background:white;border:2px solid ${border};border-radius:4px` : `text-shadow:${HALO}`}`;
  return label;
}

// The same labels as plotly's own, for a picture that it saves.
function labelAnnotation({ text, size, color, weight, border, box: [left, top, right, bottom] }, { l, t, w, h }) {
  const place = { x: ((left + right) / 2 - l) / w, y: 1 - ((top + bottom) / 2 - t) / h, xanchor: "center", yanchor: "middle" };
  const framed = border ? { bgcolor: "white", bordercolor: border, borderwidth: 2, width: right - left - 4, borderpad: 0 } : {};
  return { text, font: { size, color, weight }, showarrow: false, xref: "paper", yref: "paper", ...place, ...framed };
}

function overlayOn(parent) {
  const overlay = parent.appendChild(document.createElement("div"));
  overlay.className = "isc-overlay";
  Object.assign(overlay.style, { position: "absolute", inset: "0", pointerEvents: "none" });
  return overlay;
}

// For a figure that plotly has drawn by itself, in a file of HTML.
async function adoptLabels(Plotly, canvas) {
  const traces = canvas.data.filter(isLabel);
  await Plotly.react(canvas, canvas.data.filter((trace) => !isLabel(trace)), canvas.layout);
  canvas.style.position = "relative";
  const overlay = overlayOn(canvas);
  const annotate = () => overlay.replaceChildren(...placeLabels(canvas, traces).map(labelElement));
  canvas.on("plotly_relayouting", () => overlay.replaceChildren());
  canvas.on("plotly_relayout", annotate);
  annotate();
}
