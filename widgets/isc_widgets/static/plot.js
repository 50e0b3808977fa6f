// One copy of plotly.js serves every plot on the page. In a notebook, the first plot asks its kernel for it.
const RETRY_MS = 5000;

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

// A point's key is the first value of its custom data.
function keys(points) {
  return points.filter((point) => point.customdata !== undefined).map((point) => ({
    kind: point.data.meta,
    key: typeof point.customdata === "object" ? point.customdata[0] : point.customdata,
  }));
}

// On a large map, the numbers of the buses in view, once they are few enough to read. Generators go first.
function labels(canvas) {
  const { xaxis, yaxis, meta } = canvas._fullLayout;
  if (!meta?.labelsUpTo) return [];
  const found = [];
  const taken = [];
  let inView = 0;
  for (const trace of canvas._fullData.filter((trace) => trace.meta === "bus" && trace.x).reverse()) {
    for (let at = 0; at < trace.x.length; at++) {
      const [x, y] = [xaxis.d2p(trace.x[at]), yaxis.d2p(trace.y[at])];
      if (x < 0 || y < 0 || x > xaxis._length || y > yaxis._length) continue;
      if (++inView > meta.labelsUpTo) return [];
      if (taken.some((other) => Math.abs(other[0] - x) < 34 && Math.abs(other[1] - y) < 14)) continue;
      taken.push([x, y]);
      const label = document.createElement("span");
      label.textContent = trace.customdata[at][0];
      label.style.cssText = `position:absolute;font-size:10px;color:#3e4c59;left:${xaxis._offset + x + 4}px;top:${yaxis._offset + y - 14}px`;
      found.push(label);
    }
  }
  return found;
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

function render({ model, el }) {
  const canvas = el.appendChild(document.createElement("div"));
  el.classList.add("isc-plot");
  Object.assign(el.style, { position: "relative", overflow: "hidden" });
  Object.assign(canvas.style, { position: "absolute", inset: "0" });
  const overlay = el.appendChild(document.createElement("div"));
  overlay.className = "isc-overlay";
  Object.assign(overlay.style, { position: "absolute", inset: "0", pointerEvents: "none" });
  const annotate = () =>
    canvas._fullLayout && overlay.replaceChildren(...labels(canvas), ...cursors(canvas, model.get("_cursor")));
  model.on("change:_cursor", annotate);
  const onMessage = (message, buffers) => message.event === "library" && install(buffers[0]);
  model.on("msg:custom", onMessage);

  let queue = library(model);
  let drawn = null;
  let size = "";
  const update = async (Plotly) => {
    const [figure, width, height] = [model.get("_figure"), el.clientWidth, el.clientHeight];
    if (!figure || !width || !height || (figure === drawn && size === `${width} ${height}`)) return;
    const { data, layout } = JSON.parse(figure);
    if (layout.meta?.stacks && width < 420) stack(layout);
    await Plotly.react(canvas, data, { ...layout, width, height }, model.get("_config"));
    if (drawn === null) {
      const send = (event, points) => points.length && model.send({ event, points });
      // A 3-D scene repeats its click for as long as the button is down.
      let clickedAt = 0;
      canvas.on("plotly_click", (click) => {
        const repeated = click.points[0]?.data.type === "scatter3d" && performance.now() - clickedAt < 400;
        clickedAt = performance.now();
        if (!repeated) send("click", keys(click.points).slice(0, 1));
      });
      canvas.on("plotly_relayouting", () => overlay.replaceChildren());
      canvas.on("plotly_relayout", annotate);
      canvas.on("plotly_selected", (box) => send("select", keys(box?.points ?? [])));
    }
    annotate();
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
    queue.then((Plotly) => Plotly.purge(canvas));
  };
}

export default { render };
