"""pandapower's JSON and Excel files.

Its loaders import the modules and open the paths that a file names. So only plain data reaches them:
controllers and their like, which a power flow does not use, are left out, and all else is refused.
"""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...grid.model import Grid
from ...support.errors import InputError
from ...support.limits import MAX_BUSES, check_count
from ..files import decode, open_workbook, parse_json, parsed_by
from .net import from_net, quietly

TABLES = {"DataFrame", "Series"}
NUMBERS = {f"{kind}{bits}" for kind in ("int", "uint", "float") for bits in (8, 16, 32, 64)} | {"intc"}
ALLOWED = {
    "pandapower.auxiliary": {"pandapowerNet"},
    "pandas": TABLES | {"Index"},
    "pandas.core.frame": {"DataFrame"},
    "pandas.core.series": {"Series"},
    "numpy": NUMBERS | {"array", "bool", "bool_"},
    "builtins": {"tuple", "set", "frozenset", "complex"},
}
LEFT_OUT = re.compile(r"(pandapower\.(control|timeseries|protection)|geopandas|shapely|networkx)(\.\w+)*")
# Any other key would be handed to pandas as an argument.
KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
KEYS |= {"index_name", "index_names", "column_name", "column_names"}


def read_json(content: bytes, name: str) -> Grid:
    top = parse_json(decode(content)[0])
    if isinstance(top, dict) and "islands" in top:
        raise InputError("this is a plan file, not a grid.")
    is_wrapped = isinstance(top, dict) and "_module" in top
    if is_wrapped:
        _is_plain({key: value for key, value in top.items() if key != "_object"})
    tables = top.get("_object") if is_wrapped else top
    tables = parse_json(tables) if isinstance(tables, str) else tables
    if not isinstance(tables, dict) or not isinstance(tables.get("bus"), dict):
        raise InputError("it is JSON, but not a pandapower net: it has no bus table.")
    if index := re.search(r'"index":\s*\[([^\]]*)', str(tables["bus"].get("_object"))):
        check_count(index.group(1).count(",") + 1, MAX_BUSES, "buses")

    def build(plain: dict[str, Any]) -> Any:
        from pandapower import from_json_string

        _is_plain(dict.fromkeys(plain))
        wrapped = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": plain}
        return from_json_string(json.dumps(wrapped), convert=True)

    return _load(tables, lambda table: table, build, name)


def read_excel(content: bytes, name: str) -> Grid:
    workbook = open_workbook(content)
    if not {"bus", "parameters"} <= set(workbook.sheet_names):
        raise InputError("it is not a workbook from pandapower's to_excel: it lacks the sheets bus and parameters.")
    with parsed_by("a pandapower workbook"):
        check_count(len(workbook.parse("bus", nrows=MAX_BUSES + 1)), MAX_BUSES, "buses")
        sheets = workbook.parse(None, index_col=0)

    def build(plain: dict[str, Any]) -> Any:
        from pandapower.convert_format import convert_format
        from pandapower.io_utils import from_dict_of_dfs

        net = from_dict_of_dfs(plain)
        convert_format(net)
        return net

    return _load(sheets, lambda sheet: sheet.select_dtypes(object).to_numpy().tolist(), build, name)


def _load(
    tables: dict[str, Any], contents: Callable[[Any], Any], build: Callable[[dict[str, Any]], Any], name: str
) -> Grid:
    with parsed_by("a pandapower net"), quietly():
        plain = {key: table for key, table in tables.items() if _is_plain(contents(table))}
        if (
            essential := {"bus", "line", "trafo", "trafo3w", "load", "gen", "sgen", "ext_grid"}
            & tables.keys() - plain.keys()
        ):
            raise InputError(f"its {min(essential)} table holds Python objects, which are not loaded.")
        net = build(plain)
    grid = from_net(net)
    left_out = [f"Left out, as they hold Python objects: {', '.join(sorted(tables.keys() - plain.keys()))}."]
    return replace(grid, name=name, notes=(*grid.notes, *left_out * (len(plain) < len(tables))))


def _is_plain(value: Any) -> bool:
    """Whether this holds data alone, inside nested JSON texts too. Raises on an object we do not know."""
    if isinstance(value, str):
        if not value.lstrip().startswith(("{", "[")):
            return True
        try:
            return _is_plain(json.loads(value))
        except json.JSONDecodeError:
            return True
    if isinstance(value, list):
        return all([_is_plain(item) for item in value if isinstance(item, str | list | dict)])  # noqa: C419
    if not isinstance(value, dict):
        return True
    inner = list(value.values())
    if "_module" in value or "_class" in value:
        module, kind = str(value.get("_module")), str(value.get("_class"))
        if LEFT_OUT.fullmatch(module):
            return False
        if kind not in ALLOWED.get(module, ()) or not value.keys() <= KEYS:
            raise InputError(
                f"it asks to load {module[:60]}.{kind[:60]}, which is not allowed: files are never executed."
            )
        if kind in (*TABLES, "pandapowerNet") and isinstance(text := value.get("_object"), str):
            # Strictly, since pandas would take other text for a path, or parse it more leniently than we do.
            if not text.lstrip().startswith(("{", "[")):
                raise InputError(f"a table points to {text[:60]!r}; other files are never opened.")
            inner = [parse_json(text), *(item for key, item in value.items() if key != "_object")]
    return _is_plain(inner)
