// Follows a script that defines `render`, and hands it the box around this widget. See scripted/base.py.
export default {
  async render({ model, el }) {
    const owner = await model.widget_manager.get_model(model.get("owner"));
    el.style.display = "none";
    while (!el.parentElement) await new Promise((resume) => setTimeout(resume));
    return render({ model: owner, el: el.parentElement });
  },
};
