"""The tables of a PowerFactory DGS file, as text that can be changed and written again."""

import re
from collections import defaultdict
from collections.abc import Callable
from itertools import count
from typing import Any

from ...support.errors import InputError

Row = dict[str, str]
FIELD = re.compile(r'(?:^|;)("[^"]*"(?=;|$)|[^;]*)')
# The types of the columns that we add. Any other is real.
KINDS = {"ID": "a:40", "loc_name": "a:40", "fold_id": "p", "typ_id": "p", "on_off": "i"}
KINDS |= {"ip_ctrl": "i", "iv_mode": "i"}


def number(row: Row, column: str, default: float = 0.0) -> float:
    try:
        return float(row[column].replace(",", ".")) if row.get(column) else default
    except ValueError:
        name = row.get("loc_name", row["ID"])
        raise InputError(f"{name} has {column} = {row[column][:30]!r}, not a number.") from None


class DgsTables:
    def __init__(self, text: str) -> None:
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self._kinds: dict[str, dict[str, str]] = defaultdict(dict)
        table = ""
        kinds: dict[str, str] = {}
        for line in (line.strip() for line in text.splitlines()):
            if line.startswith("$$"):
                table, *columns = line[2:].rstrip(";").split(";")
                kinds = dict(column.rstrip(")").partition("(")[::2] for column in columns)  # such as plini(r)
                self._kinds[table] |= kinds
            elif table and line and not line.startswith("*"):
                self.rows[table].append(dict(zip(kinds, FIELD.findall(line), strict=False)))
        version = next((row.get("Val", "") for row in self.rows["General"] if row.get("Descr") == "Version"), "5")
        if not version.startswith("5"):
            raise InputError(f"it is DGS {version[:10]}, and only version 5 is read. Export it as DGS 5.00, in ASCII.")
        self.by_id = {row["ID"]: row for rows in self.rows.values() for row in rows}
        self._free = count(1 + max((int(key) for key in self.by_id if key.isdecimal()), default=0))
        self.cubicles = self._grouped("StaCubic", "obj_id")
        self.switches = self._grouped("StaSwitch", "fold_id")

    def _grouped(self, table: str, column: str) -> dict[str, list[Row]]:
        groups = defaultdict(list)
        for row in self.rows[table]:
            groups[row.get(column, "")].append(row)
        return groups

    def add(self, table: str, row: Row, **changes: Any) -> Row:
        key = {"ID": str(next(self._free))}  # which must be the first column
        added = key | row | {name: str(value) for name, value in changes.items()} | key
        self.rows[table].append(added)
        self.by_id[added["ID"]] = added
        return added

    def recast(self, row: Row, table: str, **columns: Any) -> None:
        """As an element of another class, at the same buses."""
        kept = {name: row.get(name, "") for name in ("ID", "loc_name", "fold_id")}
        self.rows[table].append(kept | {name: str(value) for name, value in columns.items()})

    def take(self, table: str, is_chosen: Callable[[Row], object] = bool) -> list[Row]:
        """Rows that leave their class, to be recast."""
        chosen = list(filter(is_chosen, self.rows[table]))
        self.rows[table] = [row for row in self.rows[table] if not is_chosen(row)]
        return chosen

    def target(self, row: Row, pointer: str) -> Row:
        return self.by_id.get(row.get(pointer, ""), {})

    def elements(self) -> list[tuple[str, Row]]:
        """Those that are connected to a bus."""
        return [(table, row) for table, rows in self.rows.items() for row in rows if self.cubicles.get(row["ID"])]

    def __str__(self) -> str:
        lines = []
        for table, rows in ((table, rows) for table, rows in self.rows.items() if rows):
            kinds = {name: KINDS.get(name, "r") for row in rows for name in row} | self._kinds[table]
            lines.append(";".join([f"$${table}", *(f"{name}({kind})" for name, kind in kinds.items())]))
            lines += [";".join(row.get(name, "") for name in kinds) for row in rows]
        return "\n".join(lines) + "\n"


def name_of(row: Row) -> str:
    return row.get("loc_name", "").strip('"')
