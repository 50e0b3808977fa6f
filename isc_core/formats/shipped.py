"""The files that come with the package."""

from pathlib import Path


def data_path(name: str = "") -> Path:
    """The path of the file `name` that comes with the package; with no name, of their folder.

    >>> isc.load(isc.data_path("samples/valley.m")).name
    'valley'
    """
    package = Path(__file__).parents[1]
    # The wheel carries the folder inside the package, and a checkout has it at its top.
    return (package if (package / "data").is_dir() else package.parent) / "data" / name
