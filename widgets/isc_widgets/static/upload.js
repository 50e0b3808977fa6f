// Sends files in pieces, because Jupyter servers silently drop a message over 10 MB.
const PIECE = 4_000_000;

function render({ model, el }) {
  const button = el.appendChild(document.createElement("button"));
  const input = el.appendChild(document.createElement("input"));
  button.className = "jupyter-button isc-file-button";
  button.textContent = model.get("label");
  button.title = model.get("hint");
  button.onclick = () => input.click();
  Object.assign(input, { type: "file", multiple: true, hidden: true });
  input.onchange = async () => {
    for (const file of input.files) {
      const tooLarge = file.size > model.get("most_bytes");
      model.send({ event: "file", name: file.name, tooLarge });
      for (let start = 0; start < file.size && !tooLarge; start += PIECE) {
        model.send({ event: "piece" }, undefined, [await file.slice(start, start + PIECE).arrayBuffer()]);
      }
    }
    model.send({ event: "done" });
    input.value = "";
  };
}
