// Gives ipywidgets' controls what they lack: names, values in words, help, and a way in by keyboard.
const FOCUSABLE = ".noUi-handle, input:not([type=file]), select";

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}

function describe(page) {
  for (const control of page.querySelectorAll(FOCUSABLE)) {
    const row = control.closest(".isc-field, .isc-stacked");
    const label = row?.querySelector(".isc-label span[title]");
    // Outside a row, a control's tooltip reads "Name: help".
    const name = label?.textContent ?? (control.type === "checkbox" ? undefined : control.title.split(":")[0]);
    set(control, { "aria-label": name, "aria-description": label?.title });
    if (label) set(row, { title: label.title });
    const readout = control.closest(".widget-slider")?.querySelector(".widget-readout");
    if (!readout) continue;
    set(control, { "aria-valuetext": readout.textContent });
    set(readout, { contenteditable: false, "aria-hidden": true });
  }
  for (const header of page.querySelectorAll(".jupyter-widget-Collapse-header")) {
    const isOpen = header.parentElement.classList.contains("jupyter-widget-Collapse-open");
    set(header, { role: "button", tabindex: 0, "aria-expanded": isOpen });
  }
  for (const region of page.querySelectorAll(".isc-scrolls, .isc-error, .isc-advice")) set(region, { tabindex: 0 });
  for (const bar of page.querySelectorAll(".lm-TabBar-content")) set(bar, { "aria-label": "Views" });
}

function render({ model, el }) {
  let page;
  let due = false;
  const watcher = new MutationObserver(() => {
    if (due) return;
    due = true;
    requestAnimationFrame(() => {
      due = false;
      describe(page);
    });
  });
  const showHelp = ({ target }) => {
    const line = page.querySelector(".isc-help");
    const words = target.closest?.(".isc-controls [title]")?.title;
    if (line && words) line.textContent = words;
  };
  const onKey = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    const tab = event.target.closest(".lm-TabBar-tab");
    if (tab) model.send({ tab: [...tab.parentElement.children].indexOf(tab) });
    else if (event.target.matches(".jupyter-widget-Collapse-header")) event.target.click();
    else return;
    event.preventDefault();
    event.stopPropagation();
  };
  const attach = () => {
    page = el.closest(".isc-page");
    if (!page) return requestAnimationFrame(attach);
    watcher.observe(page, { subtree: true, childList: true, attributeFilter: ["class", "aria-valuetext"] });
    page.addEventListener("keydown", onKey, true);
    page.addEventListener("focusin", showHelp);
    page.addEventListener("mouseover", showHelp);
    describe(page);
  };
  attach();
  return () => watcher.disconnect();
}
