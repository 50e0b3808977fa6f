"""The profiles of a CGMES model: whether they make one whole model, and the equipment that they state."""

import io
import re
from collections import defaultdict
from typing import Any
from urllib.parse import unquote_plus
from xml.etree.ElementTree import iterparse

from ...grid.model import SOLAR, STORAGE, WIND
from ...support.errors import InputError
from ...support.words import listing
from .import_checks import Equipment, FileFacts

# pypowsybl tells a profile by its file's name, and users rename files. So the names are made from the headers.
PROFILES = {
    "EquipmentBoundary": "EQ_BD",
    "TopologyBoundary": "TP_BD",
    "Equipment": "EQ",
    "SteadyStateHypothesis": "SSH",
    "Topology": "TP",
    "StateVariables": "SV",
    "GeographicalLocation": "GL",
    "DiagramLayout": "DL",
    "Dynamics": "DY",
}
EQUIPMENT_PROFILES = ("EQ", "EQ_BD", "SSH", "TP", "TP_BD")
READ = {"name", "p", "inService", "ConductingEquipment", "ConnectivityNode", "TopologicalNode"}
READ |= {"PowerElectronicsConnection", "PowerElectronicsUnit"}
# These carry no power of their own, or only join buses.
PASSIVE = re.compile(
    "Busbar|Junction|Connector|Ground|PetersenCoil|WaveTrap|Clamp|Cut$|.*(Switch|Breaker|Disconnector)|Jumper|Fuse"
)
INVERTER = "PowerElectronicsConnection"
INVERTER_KINDS = {"PhotoVoltaicUnit": SOLAR, "PowerElectronicsWindUnit": WIND, "BatteryUnit": STORAGE}
NO_TOPOLOGY = "its TP profile is missing, so nothing says which bus each terminal is at. Give all its files together."
Profile = tuple[str, str]  # its kind and its text


def profiles_of(texts: list[str]) -> list[Profile]:
    profiles = [(_kind(text), text) for text in texts]
    kinds = {kind for kind, _ in profiles}
    if "EQ" not in kinds or not kinds & {"SSH", "SV"}:
        raise InputError(
            f"a CGMES model needs its EQ and SSH profiles, and this has only {', '.join(sorted(kinds))}. "
            "Give all of its files together, as a zip or a folder."
        )
    for wanted in ("SSH", "SV", "TP"):
        heads = (text[:100_000] for kind, text in profiles if kind == wanted)
        times = {time for head in heads for time in re.findall(r"Model\.scenarioTime>\s*([\d-]+T\d\d:\d\d)", head)}
        if len(times) > 1:
            hours = listing(sorted(time.replace("T", " ") for time in times), 4)
            raise InputError(f"it has {wanted} profiles for {len(times)} times: {hours}. Give the files of one.")
    return profiles


def _kind(text: str) -> str:
    stated = " ".join(re.findall(r"Model\.profile>([^<]*)", text[:100_000]))
    return next((kind for word, kind in PROFILES.items() if word in stated), "EQ")


def _key(reference: str) -> str:
    _, _, fragment = unquote_plus(reference).rpartition("#")
    return fragment.removeprefix("urn:uuid:").removeprefix("_")


def _objects(profiles: list[Profile]) -> dict[str, dict[str, Any]]:
    """Each one's class, its profile, and the attributes in `READ`."""
    objects: dict[str, dict[str, Any]] = defaultdict(dict)
    for kind, text in profiles:
        if kind not in EQUIPMENT_PROFILES:
            continue
        for _, element in iterparse(io.StringIO(text)):
            marks = {name.rpartition("}")[-1]: value for name, value in element.attrib.items()}
            reference = marks.get("ID") or marks.get("about")
            if not reference:
                continue
            own = objects[_key(reference)]
            if kind != "SSH" and ("ID" in marks or "class" not in own):
                own |= {"class": element.tag.rpartition("}")[-1], "profile": kind}
            for child in element:
                _, _, attribute = child.tag.rpartition(".")
                if attribute in READ:  # its text, or the key of the object that it refers to
                    own[attribute] = child.text or next(map(_key, child.attrib.values()), None)
            element.clear()
    return objects


def _is_out_of_service(equipment: dict[str, Any]) -> bool:
    return (equipment.get("inService") or "").strip() == "false"


def rewritten(profiles: list[Profile]) -> tuple[list[Profile], FileFacts]:
    objects = _objects(profiles)
    facts = FileFacts()
    terminals = {key: own for key, own in objects.items() if own.get("ConductingEquipment") in objects}
    _refuse_loose_ends(objects, terminals, {kind for kind, _ in profiles})
    nodes = defaultdict(list)
    switched_off = set()
    for key, terminal in terminals.items():
        nodes[terminal["ConductingEquipment"]].append(
            terminal.get("TopologicalNode") or terminal.get("ConnectivityNode")
        )
        if _is_out_of_service(objects[terminal["ConductingEquipment"]]):
            switched_off.add(key)
    for key, ends in nodes.items():
        own = objects[key]
        kind = own.get("class", "")
        is_at_boundary = any(objects.get(end or "", {}).get("profile", "").endswith("BD") for end in ends)
        is_merged = (kind == "EquivalentInjection" and is_at_boundary) or (len(ends) > 1 and len(set(ends)) == 1)
        if not (PASSIVE.match(kind) or is_merged or _is_out_of_service(own)):
            facts.equipment[key] = Equipment(kind, own.get("name") or key, float(own.get("p") or 0))
        if kind == INVERTER:
            facts.infeeds.add(key)
    facts.unit_kinds = _kinds_of_inverters(objects)

    def as_read(kind: str, text: str) -> str:
        text = re.sub(rf"(?<=:){INVERTER}(?=[\s>]|\.[pq]>)", "EnergyConsumer", text) if facts.infeeds else text
        return _disconnected(text, switched_off) if kind == "SSH" and switched_off else text

    return [(kind, as_read(kind, text)) for kind, text in profiles], facts


def _kinds_of_inverters(objects: dict[str, dict[str, Any]]) -> dict[str, str]:
    """Either the inverter or the unit behind it may name the other."""
    pairs = [(own[INVERTER], key) for key, own in objects.items() if INVERTER in own]
    pairs += [(key, own["PowerElectronicsUnit"]) for key, own in objects.items() if "PowerElectronicsUnit" in own]
    return {inverter: INVERTER_KINDS.get(objects.get(unit, {}).get("class", ""), "") for inverter, unit in pairs}


def _refuse_loose_ends(
    objects: dict[str, dict[str, Any]], terminals: dict[str, dict[str, Any]], kinds: set[str]
) -> None:
    loose = []
    for terminal in terminals.values():
        named = [terminal[name] for name in ("ConnectivityNode", "TopologicalNode") if name in terminal]
        if not named and "TP" not in kinds:
            raise InputError(NO_TOPOLOGY)
        if named and not any("class" in objects.get(node, ()) for node in named):
            loose.append(objects[terminal["ConductingEquipment"]].get("name") or terminal["ConductingEquipment"])
    if loose:
        raise InputError(
            f"its boundary set (EQ_BD and TP_BD) is missing or incomplete: {listing(dict.fromkeys(loose), 3)} "
            "would end at a node that none of its files has. Give them all together."
        )


def _disconnected(text: str, terminals: set[str]) -> str:
    """pypowsybl heeds a terminal's flag, but not that of its equipment."""

    def opened(found: re.Match[str]) -> str:
        up_to_flag, reference = found.groups()
        return f"{up_to_flag}false" if _key(reference) in terminals else found.group()

    return re.sub(r"""(about=["']([^"']*)["']\s*>\s*<\w+:ACDCTerminal\.connected>)\s*true""", opened, text)
