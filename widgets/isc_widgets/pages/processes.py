"""What the servers and their kernels agree on."""

from pathlib import Path

LOOPBACK = "127.0.0.1"
FOLDER_VARIABLE = "ISC_DASHBOARD_FOLDER"
PAGE_FILE, SERVED = "page.pickle", "served"  # in that folder
# The wheel carries the notebooks inside this package, and a checkout has them at its top.
_PACKAGE = Path(__file__).parents[1]
NOTEBOOKS = (_PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parents[1]) / "notebooks"
# jsonschema imports this if it can, which takes seconds, for a format that Jupyter's events do not use.
SLOW_AND_UNUSED = "rfc3987_syntax"
# `dashboard_page` resumes the collecting. A page has no use for the debugger, which is slow to import.
KERNEL_IMPORTS = (
    "from isc_widgets.garbage import pause_collecting; pause_collecting(); "
    "import sys; sys.modules['debugpy'] = None; from ipykernel.kernelapp import launch_new_instance"
)
KERNEL = f"{KERNEL_IMPORTS}; launch_new_instance()"
