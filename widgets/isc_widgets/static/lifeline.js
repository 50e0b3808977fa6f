// Keeps the user's work for as long as this tab lives, and says when the server stops answering.
const PING_MS = 1500;
const MOST_MISSED = 4;

function render({ model, el }) {
  const key = `isc ${model.get("key")}`;
  const warning = document.createElement("div");
  warning.className = "isc-lost";
  warning.setAttribute("role", "alert");
  warning.textContent = model.get("warning");

  let missed = 0;
  const show = () => {
    const isLost = missed >= MOST_MISSED;
    if (isLost !== warning.isConnected) isLost ? el.append(warning) : warning.remove();
    el.closest(".isc-page")?.classList.toggle("isc-offline", isLost);
  };
  model.on("msg:custom", () => {
    missed = 0;
    show();
  });
  const timer = setInterval(() => {
    missed += 1;
    show();
    try {
      model.send({ event: "ping" });
    } catch {
      // A dead kernel refuses messages, which the count already tells.
    }
  }, PING_MS);

  const places = { bulk: key, last_line: `${key} last line` };
  for (const [name, place] of Object.entries(places)) {
    model.on(`change:${name}`, () => {
      try {
        sessionStorage.setItem(place, model.get(name));
      } catch {
        sessionStorage.removeItem(place); // no room, and older work must not come back instead
      }
    });
  }
  const memory = Object.values(places).map((place) => sessionStorage.getItem(place) ?? "").join("");
  if (model.get("key")) model.send({ event: "recalled", memory });
  return () => clearInterval(timer);
}
