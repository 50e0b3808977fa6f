// With no graphics card, as on a remote desktop, WebGL takes many times longer over lines than a plain canvas does.
// With one, it pans more smoothly. So the browser chooses.
function lacksGraphicsCard() {
  const context = document.createElement("canvas").getContext("webgl");
  const renderer = context?.getParameter(context.getExtension("WEBGL_debug_renderer_info")?.UNMASKED_RENDERER_WEBGL);
  context?.getExtension("WEBGL_lose_context")?.loseContext(); // browsers cap them
  return /SwiftShader|llvmpipe|Basic Render|Software/.test(renderer);
}

// See `paths` in figures/style.py.
const isStroke = ({ type, meta }) => type === "scattergl" && meta === "stroke" && (window.iscPlotly.isSoftware ??= lacksGraphicsCard());

const strokeOf = (trace) => ({ xaxis: "x", yaxis: "y", ...trace, x: unpacked(trace.x), y: unpacked(trace.y) });

// Between plotly's shapes and its marks.
function paintStrokes(canvas, sheet, strokes) {
  if (!strokes.length) return sheet.remove();
  const { width, height } = canvas._fullLayout;
  Object.assign(sheet, { className: "isc-strokes", width: width * devicePixelRatio, height: height * devicePixelRatio });
  sheet.style.cssText = `position:absolute;left:0;top:0;width:${width}px;height:${height}px;pointer-events:none`;
  if (!sheet.isConnected) canvas.querySelector(".gl-container").before(sheet);
  const pen = sheet.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  for (const stroke of strokes) {
    const { x, y, line, opacity = 1 } = stroke;
    const { place, box } = frame(canvas, stroke);
    const [area, path] = [new Path2D(), new Path2D()];
    area.rect(box.left, box.top, box.right - box.left, box.bottom - box.top);
    for (let at = 0; at < x.length; at++) {
      if (Number.isFinite(x[at])) path[Number.isFinite(x[at - 1]) ? "lineTo" : "moveTo"](...place(x[at], y[at]));
    }
    pen.save();
    pen.clip(area);
    Object.assign(pen, { strokeStyle: line.color, lineWidth: line.width, lineJoin: "bevel", globalAlpha: opacity });
    pen.setLineDash(line.dash ? [2, 3] : []);
    pen.stroke(path);
    pen.restore();
  }
}
