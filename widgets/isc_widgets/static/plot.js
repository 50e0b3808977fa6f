// It follows labels.js, strokes.js and cut.js in one module.
// One copy of plotly.js serves every plot on the page. In a notebook, the first plot asks its kernel for it.
const RETRY_MS = 5000;
const HOVER_MS = 120;
const PICTURE_SCALE = 3;

function library(model) {
  const shared = (window.iscPlotly ??= { askedAt: -Infinity });
  shared.ready ??= new Promise((resolve) => (shared.resolve = resolve));
  const ask = () => {
    if (!shared.arrived && performance.now() - shared.askedAt >= RETRY_MS) {
      shared.askedAt = performance.now();
      model.send({ event: "library" });
    }
  };
  ask();
  const timer = setInterval(ask, 1000);
  return shared.ready.finally(() => clearInterval(timer));
}

async function install(packed) {
  if (window.iscPlotly.arrived) return;
  window.iscPlotly.arrived = true;
  const source = await new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
  const module = { exports: {} };
  new Function("module", "exports", "define", source)(module, module.exports, undefined);
  window.iscPlotly.resolve(module.exports);
}

// A point's key is the first value of its custom data, and a filled area's that of its trace.
function keys(points) {
  return points.flatMap(({ data, customdata = data.hoveron === "fills" ? data.customdata : undefined }) =>
    customdata === undefined ? [] : { kind: data.meta, key: typeof customdata === "object" ? customdata[0] : customdata },
  );
}

// plotly's click names what was last hovered, which lags behind a quick pointer. Areas touch, so look again.
function clicked(canvas, { points, event }) {
  if (points[0]?.data.hoveron !== "fills") return points;
  const [box, pen] = [canvas.getBoundingClientRect(), document.createElement("canvas").getContext("2d")];
  const outline = (trace) => new Path2D(`M${Array.from(trace.x, (x, at) => frame(canvas, trace).place(x, trace.y[at])).join("L")}Z`);
  const isHit = (trace) => trace.hoveron === "fills" && pen.isPointInPath(outline(trace), event.clientX - box.x, event.clientY - box.y);
  return canvas._fullData.filter(isHit).map((data) => ({ data }));
}

// A line at one instant through every panel, drawn here so that moving it does not send the curves again.
function cursors(canvas, seconds) {
  if (seconds === null) return [];
  return Object.values(canvas._fullLayout._plots).flatMap(({ xaxis, yaxis }) => {
    const x = xaxis.d2p(seconds);
    if (x < 0 || x > xaxis._length) return [];
    const line = document.createElement("hr");
    line.style.cssText = `position:absolute;margin:0;border:0;width:1px;background:#1f2933;left:${xaxis._offset + x}px;top:${yaxis._offset}px;height:${yaxis._length}px`;
    return [line];
  });
}

// On a phone, panels that stand side by side go one below the other. Each has one caption.
function stack(layout) {
  const share = 1 / layout.annotations.length;
  layout.annotations.forEach((caption, at) => {
    const [name, top] = [at ? at + 1 : "", 1 - at * share];
    Object.assign(layout[`xaxis${name}`], { domain: [0, 1], ...(top > 1.5 * share && { title: {} }) });
    layout[`yaxis${name}`].domain = [Math.max(top - 0.76 * share, 0), top];
    Object.assign(caption, { x: 0, y: top });
  });
}

// plotly lets a title run off a narrow figure.
function fitTitle(canvas) {
  const title = canvas.querySelector(".gtitle");
  if (!title) return;
  const { width, title: { font } } = canvas._fullLayout;
  const { x, width: length } = title.getBBox();
  if (x + length > width) title.style.fontSize = `${Math.floor((font.size * (width - x)) / length)}px`;
}

// Whether the wheel would scroll something around this element, such as a notebook.
function isInScroller(element) {
  const scrolls = element === document.scrollingElement || /auto|scroll/.test(getComputedStyle(element).overflowY);
  if (scrolls && element.scrollHeight > element.clientHeight + 1) return true;
  return element.parentElement !== null && isInScroller(element.parentElement);
}

// What a double click goes back to. plotly keeps that of the first figure that it drew on a canvas.
function homeOf(layout) {
  const ranges = Object.keys(layout).filter((name) => /^[xy]axis/.test(name)).map((name) => layout[name].range);
  return JSON.stringify([layout.uirevision, ranges]);
}

function render({ model, el }) {
  const canvas = el.appendChild(document.createElement("div"));
  el.classList.add("isc-plot");
  Object.assign(el.style, { position: "relative", overflow: "hidden" });
  Object.assign(canvas.style, { position: "absolute", inset: "0" });
  const overlay = overlayOn(el);
  const leaveToPage = (event) => !event.ctrlKey && isInScroller(el) && event.stopPropagation();
  el.addEventListener("wheel", leaveToPage, { capture: true, passive: true });
  const send = (event, points) => points.length && model.send({ event, points });
  const followCut = cutHandle(el, canvas, (count) => send("drag", [{ kind: "cut", key: count }]));
  let labels = [];
  let strokes = [];
  let placed = [];
  const sheet = document.createElement("canvas");
  const paint = () => paintStrokes(canvas, sheet, strokes);
  const annotate = (areLabelsPlaced) => {
    if (!canvas._fullLayout) return;
    fitTitle(canvas);
    if (areLabelsPlaced !== true) placed = placeLabels(canvas, labels, strokes);
    overlay.replaceChildren(...placed.map(labelElement), ...cursors(canvas, model.get("_cursor")));
  };
  const moveCursor = () => annotate(true);
  model.on("change:_cursor", moveCursor);
  model.on("msg:custom", (message, buffers) => message.event === "library" && install(buffers[0]));

  let queue = library(model);
  let drawn = null;
  let size = "";
  let home = null;
  // plotly's own double click resets only a flat figure that a drag pans or zooms. Any other is drawn afresh.
  const reset = (event) => {
    const { scene, dragmode } = canvas._fullLayout ?? {};
    if (event.detail !== 2 || !event.target.closest(".draglayer, .gl-container")) return;
    if (!scene && /pan|zoom/.test(dragmode)) return;
    event.stopPropagation();
    drawn = home = null;
    schedule();
  };
  el.addEventListener("mousedown", reset, true);
  const listen = (Plotly) => {
    canvas.querySelector(".hoverlayer").ownerSVGElement.style.zIndex = 1; // above our labels
    // A 3-D scene repeats its click for as long as the button is down.
    let clickedAt = 0;
    canvas.on("plotly_click", (click) => {
      const repeated = click.points[0]?.data.type === "scatter3d" && performance.now() - clickedAt < 400;
      clickedAt = performance.now();
      if (!repeated) send("click", keys(clicked(canvas, click)).slice(0, 1));
    });
    let resting;
    canvas.on("plotly_hover", ({ points }) => {
      clearTimeout(resting);
      if (model.get("_reports_hover")) resting = setTimeout(() => send("hover", keys(points).slice(0, 1)), HOVER_MS);
    });
    canvas.on("plotly_unhover", () => clearTimeout(resting));
    canvas.on("plotly_relayouting", () => overlay.replaceChildren());
    canvas.on("plotly_relayouting", paint);
    canvas.on("plotly_relayout", () => {
      paint();
      annotate();
      followCut(model.get("_is_heard"));
    });
    canvas.on("plotly_selected", (box) => send("select", keys(box?.points ?? [])));
    // Browsers cap their WebGL contexts, and take the oldest. That is a hidden plot's, which starts afresh when shown.
    canvas.on("plotly_webglcontextlost", () => {
      if (el.clientWidth) return;
      Plotly.purge(canvas);
      drawn = null;
    });
  };
  let button;
  const pictureButton = (Plotly) =>
    (button ??= {
      name: "picture",
      title: "Save as a picture (PNG)",
      icon: Plotly.Icons.camera,
      click: () => {
        const { width, height, _size } = canvas._fullLayout;
        const annotations = [...(canvas.layout.annotations ?? []), ...placed.map((each) => labelAnnotation(each, _size))];
        const figure = { data: [...strokes, ...canvas.data], layout: { ...canvas.layout, annotations } };
        const filename = canvas.layout.meta?.file ?? "figure";
        Plotly.downloadImage(figure, { width, height, scale: PICTURE_SCALE, filename });
      },
    });
  const update = async (Plotly) => {
    const [figure, width, height] = [model.get("_figure"), el.clientWidth, el.clientHeight];
    if (!figure || !width || !height || (figure === drawn && size === `${width} ${height}`)) return;
    const { data, layout } = JSON.parse(figure);
    if (layout.meta?.stacks && width < 420) stack(layout);
    labels = data.filter(isLabel);
    strokes = data.filter(isStroke).map(strokeOf);
    const config = { ...model.get("_config"), modeBarButtonsToAdd: [pictureButton(Plotly)] };
    config.modeBarButtonsToRemove = [...config.modeBarButtonsToRemove, "toImage"];
    if (strokes.length) config.plotGlPixelRatio = devicePixelRatio; // only marks are left, which need no finer grain
    if (home !== homeOf(layout)) Plotly.purge(canvas);
    home = homeOf(layout);
    const isNew = !canvas._fullLayout;
    await Plotly.react(canvas, data.filter((trace) => !isLabel(trace) && !isStroke(trace)), { ...layout, width, height }, config);
    if (isNew) listen(Plotly);
    paint();
    annotate();
    followCut(model.get("_is_heard"));
    if (figure !== drawn) el.dataset.drawn = Number(el.dataset.drawn ?? 0) + 1;
    [drawn, size] = [figure, `${width} ${height}`];
  };
  const schedule = () => {
    queue = queue.then((Plotly) => update(Plotly).catch(console.error).then(() => Plotly));
  };
  model.on("change:_figure", schedule);
  // Also fires when a hidden tab is opened.
  const watcher = new ResizeObserver(schedule);
  watcher.observe(el);
  return () => {
    watcher.disconnect();
    model.off("change:_figure", schedule);
    model.off("change:_cursor", moveCursor);
    queue.then((Plotly) => Plotly.purge(canvas));
  };
}
