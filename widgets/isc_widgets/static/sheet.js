// HTML whose [data-pick] buttons report to the kernel.
function render({ model, el }) {
  const draw = () => {
    const focused = el.contains(document.activeElement) && document.activeElement.dataset.pick;
    el.innerHTML = model.get("value");
    if (focused) el.querySelector(`[data-pick="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
  };
  el.addEventListener("click", ({ target }) => {
    const link = target.closest("[data-pick]") ?? target.closest("tbody tr")?.querySelector("[data-pick]");
    if (link) model.send({ pick: link.dataset.pick });
  });
  model.on("change:value", draw);
  draw();
}

export default { render };
