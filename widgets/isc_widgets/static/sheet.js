// HTML whose [data-pick] buttons report to the kernel when they are pressed, and when a row is pointed at.
const HOVER_MS = 120;

function render({ model, el }) {
  const content = el.appendChild(document.createElement("div"));
  const draw = () => {
    const focused = el.contains(document.activeElement) && document.activeElement.dataset.pick;
    content.innerHTML = model.get("value");
    if (focused) el.querySelector(`[data-pick="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
  };
  const linkAt = (target) => target.closest("[data-pick]") ?? target.closest("tbody tr")?.querySelector("[data-pick]");
  el.addEventListener("click", ({ target }) => {
    const link = linkAt(target);
    if (link) model.send({ pick: link.dataset.pick });
  });
  let resting;
  const point = ({ target }) => {
    clearTimeout(resting);
    const link = model.get("_reports_hover") && linkAt(target);
    if (link) resting = setTimeout(() => model.send({ hover: link.dataset.pick }), HOVER_MS);
  };
  el.addEventListener("mouseover", point);
  el.addEventListener("focusin", point);
  el.addEventListener("mouseleave", () => clearTimeout(resting));
  model.on("change:value", draw);
  draw();
}
