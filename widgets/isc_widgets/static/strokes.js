// With no graphics card, as on a remote desktop, WebGL takes many times longer over lines than SVG does.
// With one, it pans more smoothly. So the browser chooses.
function lacksGraphicsCard() {
  const context = document.createElement("canvas").getContext("webgl");
  const renderer = context?.getParameter(context.getExtension("WEBGL_debug_renderer_info")?.UNMASKED_RENDERER_WEBGL);
  context?.getExtension("WEBGL_lose_context")?.loseContext(); // browsers cap them
  return /SwiftShader|llvmpipe|Basic Render|Software/.test(renderer);
}

function isStroke({ type, mode, hoverinfo, showlegend }) {
  const isBackdrop = type === "scattergl" && mode === "lines" && hoverinfo === "skip" && !showlegend;
  return isBackdrop && (window.iscPlotly.isSoftware ??= lacksGraphicsCard());
}

const strokeOf = (trace) => ({ xaxis: "x", yaxis: "y", ...trace, x: unpacked(trace.x), y: unpacked(trace.y) });

// One path for the whole trace. As an SVG trace, it would be an element for each piece.
function strokeShape({ x, y, xaxis, yaxis, line, opacity }) {
  let path = "";
  for (let at = 0; at < x.length; at++) {
    if (Number.isFinite(x[at])) path += `${Number.isFinite(x[at - 1]) ? "L" : "M"}${x[at].toPrecision(8)},${y[at].toPrecision(8)}`;
  }
  return { type: "path", path, xref: xaxis, yref: yaxis, line, opacity, layer: "below" };
}
