"""Where the scripts and styles are, and plotly's settings. Files for print need these without any widget."""

from pathlib import Path

STATIC = Path(__file__).parents[1] / "static"
# Grid data is sensitive, so the button that uploads a chart to plotly's cloud is off.
CONFIG = {
    "showSendToCloud": False,
    "displaylogo": False,
    "typesetMath": False,
    "doubleClickDelay": 500,  # as on most desktops; a busy page misses plotly's 300 ms
    "modeBarButtonsToRemove": ["lasso2d", "autoScale2d", "zoomIn2d", "zoomOut2d", "resetCameraLastSave3d"],
}


def static_text(*names: str) -> str:
    return "".join((STATIC / name).read_text("utf-8") for name in names)
