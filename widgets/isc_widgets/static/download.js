// A button that asks the kernel for a file and saves it, with no address on the server.
function render({ model, el }) {
  const button = el.appendChild(document.createElement("button"));
  button.className = "jupyter-button isc-file-button";
  button.textContent = model.get("label");
  button.title = model.get("hint");
  button.onclick = () => {
    button.disabled = true;
    model.send({ event: "wanted" });
  };
  model.on("msg:custom", (message, buffers) => {
    if (!button.disabled) return;
    button.disabled = false;
    if (!message.name) return;
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([buffers[0]], { type: "application/octet-stream" }));
    link.download = message.name;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  });
}
