"""Files that pypowsybl parses. They are measured and unpacked here first, so that it opens nothing else."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ...grid.model import Grid
from ...support.errors import InputError
from ...support.limits import check_count
from ..content import Room, decode, naming, parsed_by, readable
from ..other_tools import hint
from . import cgmes, dgs, ucte
from .import_checks import FileFacts
from .java_thread import with_pypowsybl
from .network import converted

BINARY = ".biidm"
PACKED: dict[str, Callable[[io.BytesIO], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
UNPACKED = (".xml", ".xiidm", ".iidm", ".jiidm", BINARY, ".uct", ".ucte", ".dgs")
SUFFIXES = (".zip", *UNPACKED, *PACKED)
# What pypowsybl calls them.
KNOWN_AS = {".ucte": ".uct"}
NOT_ONE_MODEL = "it must hold the XML files of one CGMES model, or one UCTE, XIIDM or DGS file."
MOST_MEMBERS = 1000
# A model is a zip of one zip for each profile, at the deepest.
DEEPEST = 2
WITH_COORDINATES = {"iidm.import.cgmes.post-processors": "cgmesGLImport"}
# XML can name other files and addresses only through a document type, which no grid format has.
DOCUMENT_TYPE = re.compile(r"<!(DOCTYPE|ENTITY)")
DECLARED_ENCODING = re.compile(r"""\A(\s*<\?xml[^>]*?encoding\s*=\s*["'])[^"']*""")


class Member(NamedTuple):
    suffix: str
    text: str
    notes: list[str]
    binary: bytes = b""


def read_file(suffix: str, content: bytes, name: str) -> Grid:
    members = list(_members(f"{name}{suffix}" if suffix in PACKED else f"grid{suffix}", content, Room()))
    return _read(members, PurePosixPath(name).stem if suffix in PACKED else name)


def read_folder(folder: Path) -> Grid:
    """The profiles of a CGMES model, as XML files or zips."""
    with naming(folder.name), readable():
        names = sorted(path.name for path in folder.iterdir())
        paths = [folder / name for name in names if name.lower().endswith((".xml", ".zip"))]
        paths = [path for path in paths if path.is_file() and not path.name.startswith(".")]
        if not paths:
            raise InputError(f"it is a folder, and holds no XML files of a CGMES model. {hint(names)}")
        check_count(len(paths), MOST_MEMBERS, "files")
        room = Room()
        room.take(sum(path.stat().st_size for path in paths))
        return _read([member for path in paths for member in _members(path.name, path.read_bytes(), room)], folder.name)


def _members(name: str, content: bytes, room: Room, depth: int = 0) -> Iterator[Member]:
    """Each grid file, out of any zips."""
    path = PurePosixPath(name)
    suffix = path.suffix.lower()
    if suffix in PACKED:
        if PurePosixPath(path.stem).suffix.lower() not in UNPACKED:
            raise InputError(f"only XIIDM, UCTE and DGS files are read from a {suffix} file. Unpack it first.")
        with parsed_by(f"a {suffix} file"), PACKED[suffix](io.BytesIO(content)) as stream:
            content = stream.read(room.left + 1)
        room.take(len(content))
        yield from _members(path.stem, content, room, depth)
    elif suffix == ".zip":
        yield from _zip_members(content, room, depth)
    elif suffix == BINARY:
        yield Member(suffix, "", [], content)
    else:
        text, notes = decode(content)
        if DOCUMENT_TYPE.search(text):
            raise InputError("its XML declares a document type or entities, which could fetch other files.")
        # It goes on as UTF-8, so pypowsybl sees the very text that was checked.
        yield Member(KNOWN_AS.get(suffix, suffix), DECLARED_ENCODING.sub(r"\1UTF-8", text), notes)


def _zip_members(content: bytes, room: Room, depth: int) -> Iterator[Member]:
    if depth == DEEPEST:
        raise InputError("its zips lie too deep within each other.")
    with parsed_by("a zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_count(len(archive.infolist()), MOST_MEMBERS, "files")
        names = [PurePosixPath(name).name for name in archive.namelist()]
        if not depth and not any(name.lower().endswith(SUFFIXES) for name in names):
            raise InputError(f"{NOT_ONE_MODEL} {hint(names)}")
        for member in archive.infolist():
            path = PurePosixPath(member.filename)
            # macOS adds a hidden twin of each file.
            if path.suffix.lower() in SUFFIXES and not path.name.startswith("."):
                room.take(member.file_size)
                yield from _members(path.name, archive.read(member), room, depth + 1)


def _read(members: list[Member], name: str) -> Grid:
    texts = [each.text for each in members if each.suffix == ".xml" and "rdf:RDF" in each.text[:20_000]]
    if not texts and len(members) != 1:
        raise InputError(NOT_ONE_MODEL)
    profiles = cgmes.profiles_of(texts) if texts else []

    def read(pypowsybl: Any) -> Grid:
        with parsed_by("a CGMES, UCTE, XIIDM or DGS model"):
            network, facts = _cgmes(pypowsybl, profiles) if profiles else _single(pypowsybl, members[0])
        return converted(pypowsybl, network, facts, trusts_its_state=bool(profiles))

    grid = with_pypowsybl(read)
    guesses = dict.fromkeys(note for member in members for note in member.notes)
    return replace(grid, name=name, notes=(*guesses, *grid.notes))


def _zipped(files: dict[str, Any]) -> io.BytesIO:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed


def _cgmes(pypowsybl: Any, profiles: list[cgmes.Profile]) -> tuple[Any, FileFacts]:
    profiles, facts = cgmes.rewritten(profiles)
    kinds = {kind for kind, _ in profiles}
    packed = _zipped({f"grid_{kind}_{number}.xml": text for number, (kind, text) in enumerate(profiles)})
    network = pypowsybl.network.load_from_binary_buffer(packed)
    facts.refuse_missing(network, "" if "TP" in kinds else "Its TP profile is missing.")
    if "GL" in kinds:
        # A load of its own, since with this option pypowsybl can lose the SSH profile.
        located = pypowsybl.network.load_from_binary_buffer(packed, WITH_COORDINATES)
        places = located.get_extensions("substationPosition")
        if len(places):
            network.create_extensions("substationPosition", places)
    return network, facts


def _single(pypowsybl: Any, member: Member) -> tuple[Any, FileFacts]:
    if member.suffix == BINARY:
        return pypowsybl.network.load_from_binary_buffer(_zipped({f"grid{BINARY}": member.binary})), FileFacts()
    text, facts = dgs.rewritten(member.text) if member.suffix == ".dgs" else (member.text, FileFacts())
    network = pypowsybl.network.load_from_string(f"grid{member.suffix}", text)
    facts.refuse_missing(network)
    if member.suffix == ".uct":
        facts.notes += ucte.complete(network, text)
    return network, facts
