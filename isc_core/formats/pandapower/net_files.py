"""pandapower's JSON and Excel files.

Its loaders import the modules and open the paths that a file names. So only plain data reaches them:
controllers and their like, which a power flow does not use, are left out, and all else is refused.
"""

import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ...grid.model import Grid
from ...support.errors import InputError
from ...support.limits import MAX_BUSES, check_count
from ...support.writing import PathLike
from ..content import decode, open_workbook, parse_json, parsed_by, reading
from .net import from_net
from .solving import quietly
from .stored_objects import fix_impedances_at_their_taps, places, rows_of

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
ELEMENTS = {"bus", "line", "trafo", "trafo3w", "switch", "impedance", "dcline", "shunt", "ward", "xward"}
ELEMENTS |= {"load", "motor", "gen", "sgen", "storage", "ext_grid"}
# Coordinates are read by us, since pandapower converts only some of their older forms.
GEODATA = ("bus_geodata", "line_geodata")


def read_json(content: bytes, name: str) -> Grid:
    text, guesses = decode(content)
    tables = _json_tables(text)
    with parsed_by("a pandapower net"), quietly():
        _is_plain(dict.fromkeys(tables))  # for its refusals
        plain, left_out = _plain_tables(tables)
        if "_module" in tables["bus"]:
            from pandapower import from_json_string

            wrapped = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": plain}
            net = from_json_string(json.dumps(wrapped), convert=True)
            located = places(rows_of(tables["bus"])) | places(rows_of(tables.get("bus_geodata")))
        else:
            net = _from_first_layout(plain)
            located = places(pd.DataFrame(tables.get("bus_geodata")).to_dict("index"))
        curves = {index: row.get("object") for index, row in rows_of(tables.get("characteristic")).items()}
        return _grid_of(net, name, located, curves, left_out, guesses)


def _json_tables(text: str) -> dict[str, Any]:
    top = parse_json(text)
    if isinstance(top, dict) and "islands" in top:
        raise InputError("this is a plan file, not a grid.")
    is_wrapped = isinstance(top, dict) and "_module" in top
    if is_wrapped:
        _is_plain({key: value for key, value in top.items() if key != "_object"})  # for its refusals
    tables = top.get("_object") if is_wrapped else top
    tables = parse_json(tables) if isinstance(tables, str) else tables
    if not isinstance(tables, dict) or not isinstance(tables.get("bus"), dict):
        raise InputError("it is JSON, but not a pandapower net: it has no bus table.")
    if index := re.search(r'"index":\s*\[([^\]]*)', str(tables["bus"].get("_object"))):
        check_count(index.group(1).count(",") + 1, MAX_BUSES, "buses")
    return tables


def _plain_tables(tables: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Without the columns that hold objects, or without the whole table if it is no table of elements."""
    plain, left_out = {}, []
    for key, table in tables.items():
        if _is_plain(table):
            plain[key] = table
        elif key not in ELEMENTS:
            left_out.append(key)
        else:
            rows = rows_of(table)
            content = json.loads(table["_object"])
            kept = [name for name in content["columns"] if _is_plain([row[name] for row in rows.values()])]
            left_out += [f"{key}.{name}" for name in content["columns"] if name not in kept]
            content |= {"columns": kept, "data": [[row[name] for name in kept] for row in rows.values()]}
            types = {name: kind for name, kind in table.get("dtype", {}).items() if name in kept}
            # A GeoDataFrame without its geometry is a plain table.
            header = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split", "dtype": types}
            plain[key] = header | {"_object": json.dumps(content)}
            if not _is_plain(plain[key]):
                raise InputError(f"its {key} table holds Python objects, which are not loaded.")
    return {key: table for key, table in plain.items() if key not in GEODATA}, left_out


def _from_first_layout(tables: dict[str, Any]) -> Any:
    """pandapower 1 wrote each table as a dict of columns."""
    from pandapower import create_empty_network
    from pandapower.convert_format import convert_format

    net = create_empty_network()
    net.version = "1.0"
    for key, value in (tables | tables.get("parameters", {}).get("parameter", {})).items():
        if isinstance(value, dict) and (isinstance(net.get(key), pd.DataFrame) or key.endswith("_cost")):
            frame = pd.DataFrame(value)
            net[key] = frame.set_index(frame.index.astype("int64")).sort_index()
        elif key in ("name", "f_hz", "sn_kva", "version"):
            net[key] = value
    net.format_version = net.version
    convert_format(net)
    return net


def _grid_of(net: Any, name: str, located: dict[int, str], curves: Any, left_out: list[str], notes: list[str]) -> Grid:
    """With what we read ourselves: the buses' places, and the characteristics by their index."""
    if located:
        net.bus["geo"] = pd.Series(located).reindex(net.bus.index)
    # The capability curves are read from their table of points.
    if left_out := [key for key in left_out if not key.startswith("q_capability")]:
        notes.append(f"Left out, as they hold Python objects: {', '.join(sorted(left_out))}.")
    if "controller" in left_out:
        notes.append("A file's controllers are not run, so taps and set points stay as stored. A live net's are run.")
    if count := fix_impedances_at_their_taps(net, curves):
        notes.append(f"Tap-dependent transformers ({count}) are fixed at the impedance of their present tap.")
    grid = from_net(net)
    return replace(grid, name=name, notes=(*grid.notes, *notes))


def is_net_workbook(path: PathLike) -> bool:
    if Path(path).suffix.lower() != ".xlsx":
        return False
    with reading(path) as content:
        return {"bus", "line"} <= set(open_workbook(content).sheet_names)


def read_excel(content: bytes, name: str) -> Grid:
    workbook = open_workbook(content)
    if not {"bus", "parameters"} <= set(workbook.sheet_names):
        raise InputError("it is not a workbook from pandapower's to_excel: it lacks the sheets bus and parameters.")
    with parsed_by("a pandapower workbook"):
        check_count(len(workbook.parse("bus", nrows=MAX_BUSES + 1)), MAX_BUSES, "buses")
        sheets = workbook.parse(None, index_col=0)

    with parsed_by("a pandapower net"), quietly():
        from pandapower.convert_format import convert_format
        from pandapower.io_utils import from_dict_of_dfs

        plain, left_out = _plain_sheets(sheets)
        net = from_dict_of_dfs(plain)
        convert_format(net)
        located = places(sheets["bus_geodata"].to_dict("index")) if "bus_geodata" in sheets else {}
        curves = sheets["characteristic"]["object"].to_dict() if "characteristic" in sheets else {}
        return _grid_of(net, name, located, curves, left_out, [])


def _plain_sheets(sheets: dict[str, pd.DataFrame]) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """As `_plain_tables`, for a workbook."""
    plain, left_out = {}, []
    for key, sheet in sheets.items():
        objects = [name for name, values in sheet.select_dtypes(object).items() if not _is_plain(values.tolist())]
        if objects and key not in ELEMENTS:
            left_out.append(key)
        elif key not in GEODATA:
            plain[key] = sheet.drop(columns=objects)
            left_out += [f"{key}.{name}" for name in objects]
    if "dtypes" in plain:
        plain["dtypes"] = plain["dtypes"][plain["dtypes"]["element"].isin(plain)]
    return plain, left_out


def _is_plain(value: Any) -> bool:
    """Whether this holds data alone, inside nested JSON texts too. Raises on an object we do not know."""
    if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
        with suppress(json.JSONDecodeError):
            return _is_plain(json.loads(value))
    if isinstance(value, list):
        # Each is looked at, as any may be one to refuse.
        verdicts = [_is_plain(item) for item in value if isinstance(item, str | list | dict)]
        return all(verdicts)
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
        text = value.get("_object")
        if kind in (*TABLES, "pandapowerNet") and isinstance(text, str):
            # Strictly, since pandas would take other text for a path, or parse it more leniently than we do.
            if not text.lstrip().startswith(("{", "[")):
                raise InputError(f"a table points to {text[:60]!r}; other files are never opened.")
            inner = [parse_json(text), *(item for key, item in value.items() if key != "_object")]
    return _is_plain(inner)
