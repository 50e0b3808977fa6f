"""Files that pypowsybl parses. They are measured and unpacked here first, so that it opens nothing else."""

import io
import logging
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from ...grid.model import Grid
from ...support.errors import InputError
from ...support.limits import MAX_FILE_BYTES, check_count
from ..content import TOO_LARGE, decode, parsed_by
from .network import from_network

SUFFIXES = (".zip", ".xml", ".xiidm", ".iidm", ".jiidm", ".uct", ".ucte", ".dgs")
# What pypowsybl calls them.
KNOWN_AS = {".ucte": ".uct"}
MOST_MEMBERS = 1000
# A model is a zip of one zip for each profile, at the deepest.
DEEPEST = 2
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
WITH_COORDINATES = {"iidm.import.cgmes.post-processors": "cgmesGLImport"}
# XML can name other files and addresses only through a document type, which no grid format has.
DOCUMENT_TYPE = re.compile(r"<!(DOCTYPE|ENTITY)")
DECLARED_ENCODING = re.compile(r"""\A(\s*<\?xml[^>]*?encoding\s*=\s*["'])[^"']*""")


def _is_of_use(record: logging.LogRecord) -> bool:
    return "'opf' extra" not in str(record.msg)


def library() -> Any:
    # Its import remarks on an optional part that we do not use.
    logging.getLogger("powsybl").addFilter(_is_of_use)
    try:
        import pypowsybl
    except ImportError:
        raise InputError(
            'this format is read through pypowsybl, which is an extra. In a clone, run: pip install ".[powsybl]" '
            "(elsewhere: pip install pypowsybl)."
        ) from None
    return pypowsybl


def read_file(suffix: str, content: bytes, name: str) -> Grid:
    return _read(list(_members(f"grid{suffix}", content, [MAX_FILE_BYTES])), name)


def read_folder(folder: Path) -> Grid:
    """The profiles of a CGMES model, as XML files or zips."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".xml", ".zip"))
        paths = [path for path in paths if path.is_file() and not path.name.startswith(".")]
        if not paths:
            raise InputError("it is a folder, and holds no XML files of a CGMES model.")
        check_count(len(paths), MOST_MEMBERS, "files")
        room = [MAX_FILE_BYTES - sum(path.stat().st_size for path in paths)]
        if room[0] < 0:
            raise InputError(TOO_LARGE)
        return _read([member for path in paths for member in _members(path.name, path.read_bytes(), room)], folder.name)
    except OSError as error:
        raise InputError(f"{folder.name}: it cannot be read ({error.strerror}).") from None
    except InputError as error:
        raise type(error)(f"{folder.name}: {error}") from None


def _members(name: str, content: bytes, room: list[int], depth: int = 0) -> Iterator[tuple[str, str, list[str]]]:
    """The suffix, text and notes of each grid file, out of any zips. `room` holds the bytes that may still come."""
    suffix = PurePosixPath(name).suffix.lower()
    if suffix != ".zip":
        text, notes = decode(content)
        if DOCUMENT_TYPE.search(text):
            raise InputError("its XML declares a document type or entities, which could fetch other files.")
        # It goes on as UTF-8, so pypowsybl sees the very text that was checked.
        yield KNOWN_AS.get(suffix, suffix), DECLARED_ENCODING.sub(r"\1UTF-8", text), notes
        return
    if depth == DEEPEST:
        raise InputError("its zips lie too deep within each other.")
    with parsed_by("a zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_count(len(archive.infolist()), MOST_MEMBERS, "files")
        for member in archive.infolist():
            path = PurePosixPath(member.filename)
            # macOS adds a hidden twin of each file.
            if path.suffix.lower() in SUFFIXES and not path.name.startswith("."):
                room[0] -= member.file_size
                if room[0] < 0:
                    raise InputError(TOO_LARGE)
                yield from _members(path.name, archive.read(member), room, depth + 1)


def _profile(text: str) -> str:
    stated = " ".join(re.findall(r"Model\.profile>([^<]*)", text[:100_000]))
    return next((kind for word, kind in PROFILES.items() if word in stated), "EQ")


def _read(members: list[tuple[str, str, list[str]]], name: str) -> Grid:
    profiles = [
        (_profile(text), text) for suffix, text, _ in members if suffix == ".xml" and "rdf:RDF" in text[:20_000]
    ]
    if not profiles and len(members) != 1:
        raise InputError("it must hold the XML files of one CGMES model, or one UCTE, XIIDM or DGS file.")
    kinds = {kind for kind, _ in profiles}
    if profiles and ("EQ" not in kinds or not kinds & {"SSH", "SV"}):
        raise InputError(
            f"a CGMES model needs its EQ and SSH profiles, and this has only {', '.join(sorted(kinds))}. "
            "Give all of its files together, as a zip or a folder."
        )
    pypowsybl, packed = library(), io.BytesIO()
    with parsed_by("a CGMES, UCTE, XIIDM or DGS model"):
        if profiles:
            with zipfile.ZipFile(packed, "w") as archive:
                for number, (kind, text) in enumerate(profiles):
                    archive.writestr(f"grid_{kind}_{number}.xml", text)
            network = pypowsybl.network.load_from_binary_buffer(packed)
            if "GL" in kinds:
                # A load of its own, since with this option pypowsybl can lose the SSH profile.
                located = pypowsybl.network.load_from_binary_buffer(packed, WITH_COORDINATES)
                if len(places := located.get_extensions("substationPosition")):
                    network.create_extensions("substationPosition", places)
        else:
            network = pypowsybl.network.load_from_string(f"grid{members[0][0]}", members[0][1])
    grid = from_network(network, is_ours=True)
    guesses = dict.fromkeys(note for _, _, notes in members for note in notes)
    return replace(grid, name=name, notes=(*guesses, *grid.notes))
