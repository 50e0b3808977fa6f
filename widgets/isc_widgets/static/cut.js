// The handle of a dendrogram's cut. `layout.meta.cut` has the heights of the `splits`, the cut's `levels` for 1, 2, …
// clusters, and their present `count`.
const FEWEST_CLUSTERS = 2;
const ANSWER_MS = 1500; // after which a request is taken as lost

function cutHandle(parent, canvas, report) {
  const handle = parent.appendChild(document.createElement("div"));
  const grip = handle.appendChild(document.createElement("b"));
  handle.className = "isc-cut";
  handle.title = "Drag the cut, or use the arrow keys, for more or fewer clusters.";
  Object.assign(handle, { hidden: true, tabIndex: 0, role: "slider", ariaLabel: "Clusters", ariaOrientation: "vertical" });
  let wanted = null; // until the figure shows it
  let askedAt = -Infinity;
  let isDragged = false;
  const cut = () => canvas._fullLayout?.meta?.cut;
  const heightOf = (count) => canvas._fullLayout.yaxis._offset + canvas._fullLayout.yaxis.d2p(cut().levels[count - 1]);

  const show = (count) => {
    const { xaxis, yaxis } = canvas._fullLayout;
    Object.assign(handle.style, { left: `${xaxis._offset}px`, width: `${xaxis._length + canvas._fullLayout._size.r}px` });
    // A cut that a zoom has left out of view waits at the edge.
    if (!isDragged) handle.style.top = `${Math.min(Math.max(heightOf(count), yaxis._offset), yaxis._offset + yaxis._length)}px`;
    Object.assign(handle, { ariaValueNow: count, ariaValueMin: FEWEST_CLUSTERS, ariaValueMax: cut().levels.length });
    grip.textContent = `↕ ${count}`;
  };
  // One request at a time, so that a large grid does not fall behind the hand.
  const ask = () => {
    if (wanted === cut().count || performance.now() - askedAt < ANSWER_MS) return;
    askedAt = performance.now();
    report(wanted);
  };
  const choose = (count) => {
    wanted = Math.min(Math.max(count, FEWEST_CLUSTERS), cut().levels.length);
    show(wanted);
    ask();
  };

  handle.addEventListener("pointerdown", (event) => {
    handle.setPointerCapture(event.pointerId);
    isDragged = true;
  });
  handle.addEventListener("pointermove", (event) => {
    if (!isDragged) return;
    const { yaxis } = canvas._fullLayout;
    const foot = yaxis._offset + Math.min(yaxis.d2p(0), yaxis._length);
    const y = Math.min(Math.max(event.clientY - parent.getBoundingClientRect().top, yaxis._offset), foot);
    handle.style.top = `${y}px`;
    choose(1 + cut().splits.filter((height) => height > yaxis.p2d(y - yaxis._offset)).length);
  });
  handle.addEventListener("lostpointercapture", () => {
    isDragged = false;
    show(wanted ?? cut().count);
  });
  handle.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    event.stopPropagation();
    choose((wanted ?? cut().count) + step);
  });

  return (canDrag) => {
    handle.hidden = !canDrag || !(cut()?.levels.length > FEWEST_CLUSTERS);
    if (handle.hidden) return;
    askedAt = -Infinity;
    if (wanted === cut().count || wanted > cut().levels.length) wanted = null;
    show(wanted ?? cut().count);
    if (wanted !== null) ask();
  };
}
