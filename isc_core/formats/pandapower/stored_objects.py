"""What a net needs of the Python objects in its file, taken from their data without making them."""

import json
from typing import Any

import numpy as np

from ...support.errors import InputError


def rows_of(table: Any) -> dict[Any, dict[str, Any]]:
    """The rows of a table in a JSON file, by their index."""
    content = table.get("_object", {}) if isinstance(table, dict) else {}
    content = json.loads(content) if isinstance(content, str) else content
    if not {"columns", "index", "data"} <= content.keys():
        return {}
    rows = zip(content["index"], content["data"], strict=True)
    return {index: dict(zip(content["columns"], row, strict=True)) for index, row in rows}


def places(rows: dict[Any, dict[str, Any]]) -> dict[int, str]:
    """As GeoJSON by bus, from the columns x and y or from a geometry."""
    found = {}
    for index, row in rows.items():
        shape = row.get("geometry")
        point = shape.get("_object", shape) if isinstance(shape, dict) else {}
        place = [row["x"], row["y"]] if "x" in row and "y" in row else point.get("coordinates")
        if isinstance(place, list) and all(isinstance(part, int | float) and np.isfinite(part) for part in place):
            found[int(index)] = json.dumps({"type": "Point", "coordinates": place})
    return found


def fix_impedances_at_their_taps(net: Any, curves: dict[Any, Any]) -> int:
    """Write each tap-dependent impedance into its table, and count those transformers. `curves` are by index."""
    count = 0
    for frame in (net.trafo, net.trafo3w):
        if "tap_dependent_impedance" not in frame:
            continue
        depends = frame.pop("tap_dependent_impedance").eq(True)
        for pointers in [name for name in frame if name.endswith("_characteristic")]:
            for index, number in frame[pointers][depends].dropna().items():
                if number not in curves:
                    raise InputError(f"transformer {index} depends on characteristic {number:g}, which the file lacks.")
                value = _value(curves[number], frame["tap_pos"][index])
                frame.loc[index, pointers.removesuffix("_characteristic")] = value
        count += int(depends.sum())
    return count


def _value(curve: Any, position: float) -> float:
    """As pandapower's Characteristic and SplineCharacteristic give it."""
    from scipy.interpolate import PchipInterpolator, interp1d

    curve = json.loads(curve) if isinstance(curve, str) else curve
    data = json.loads(curve["_object"]) if isinstance(curve["_object"], str) else curve["_object"]
    x, y = (np.array(_numbers(data[name]), dtype=float) for name in ("x_vals", "y_vals"))
    if curve["_class"] == "Characteristic":
        return float(np.interp(position, x, y))
    if curve["_class"] != "SplineCharacteristic":
        raise InputError(f"a transformer depends on a {str(curve['_class'])[:40]}, which is not read.")
    if data.get("interpolator_kind") == "Pchip":
        return float(PchipInterpolator(x, y)(position))
    options = data | data.get("kwargs", {})
    beyond = options.get("fill_value", "extrapolate")
    beyond = beyond if isinstance(beyond, str | int | float) else tuple(_numbers(beyond))
    return float(interp1d(x, y, options.get("kind", "quadratic"), bounds_error=False, fill_value=beyond)(position))


def _numbers(values: Any) -> Any:
    """Without the wrappers that stand for arrays, tuples and NumPy's numbers."""
    if isinstance(values, dict):
        return _numbers(values["_object"])
    return [_numbers(value) for value in values] if isinstance(values, list) else values
