// One copy of plotly.js serves every plot on the page. The first plot asks its kernel for it.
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

function render({ model, el }) {
  const canvas = el.appendChild(document.createElement("div"));
  el.classList.add("isc-plot");
  Object.assign(el.style, { position: "relative", overflow: "hidden" });
  Object.assign(canvas.style, { position: "absolute", inset: "0" });
  const onMessage = (message, buffers) => message.event === "library" && install(buffers[0]);
  model.on("msg:custom", onMessage);

  let queue = library(model);
  let drawn = null;
  let size = "";
  const update = async (Plotly) => {
    const [figure, width, height] = [model.get("_figure"), el.clientWidth, el.clientHeight];
    if (!figure || !width || !height || (figure === drawn && size === `${width} ${height}`)) return;
    const { data, layout } = JSON.parse(figure);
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
      canvas.on("plotly_selected", (box) => send("select", keys(box?.points ?? [])));
    }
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
