"""What a file states, held against what pypowsybl's importer made of it."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...support.errors import InputError
from ...support.words import listing


class Equipment(NamedTuple):
    kind: str
    name: str
    mw: float


@dataclass
class FileFacts:
    """All by the IDs that pypowsybl gives."""

    equipment: dict[str, Equipment] = field(default_factory=dict)  # in service, so it must arrive
    ratings: dict[str, list[float]] = field(default_factory=dict)  # MVA, for each leg of a branch
    machine_mva: dict[str, float] = field(default_factory=dict)
    inverters: set[str] = field(default_factory=set)
    infeeds: set[str] = field(default_factory=set)  # inverters that were handed over as loads
    unit_kinds: dict[str, str] = field(default_factory=dict)
    regions: dict[str, list[list[str]]] = field(default_factory=dict)  # the area and zone at a branch's ends
    hertz: float | None = None
    notes: list[str] = field(default_factory=list)

    def refuse_missing(self, network: Any, hint: str = "") -> None:
        """A plan must never pass on a grid that lacks part of its file."""
        arrived = {*network.get_identifiables().index, *network.get_aliases()["alias"]}
        missing = defaultdict(list)
        for key, each in self.equipment.items():
            if key not in arrived:
                missing[each.kind].append(each)
        parts = []
        for kind, own in missing.items():
            megawatts = sum(abs(each.mw) for each in own)
            size = f" with {megawatts:,.1f} MW" if megawatts else ""
            parts.append(f"{len(own)} {kind}{size} ({listing((each.name for each in own), 3)})")
        if parts:
            raise InputError(f"part of it cannot be read, and the grid would lack {listing(parts)}. {hint}".strip())
