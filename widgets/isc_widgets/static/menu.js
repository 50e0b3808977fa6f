// A menu with headings, which ipywidgets' own lacks.
function render({ model, el }) {
  const select = el.appendChild(document.createElement("select"));
  select.title = model.get("hint");
  const choose = () => (select.value = model.get("value"));
  const fill = () => {
    select.replaceChildren();
    for (const [heading, entries] of model.get("groups")) {
      const group = select.appendChild(document.createElement("optgroup"));
      group.label = heading;
      for (const [value, label] of entries) group.append(new Option(label, value));
    }
    choose();
  };
  select.onchange = () => {
    model.set("value", select.value);
    model.save_changes();
  };
  model.on("change:groups", fill);
  model.on("change:value", choose);
  fill();
}
