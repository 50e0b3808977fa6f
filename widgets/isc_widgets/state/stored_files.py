"""Putting a visitor's files in a temporary folder. Nothing in a name can lead anywhere else."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import isc_core as isc
from isc_core import InputError

File = tuple[str, bytes | None]  # a name and its content; None for one that is too large


@contextmanager
def stored_files(files: Sequence[File], together: Sequence[str] = ()) -> Iterator[list[Path]]:
    """Each has a folder of its own, but for those named in `together`, whose common folder stands for each."""
    with tempfile.TemporaryDirectory(prefix="isc-upload-", ignore_cleanup_errors=True) as folder:
        yield [
            _stored(Path(folder, "model"), *file).parent
            if file[0] in together
            else _stored(Path(folder, str(i)), *file)
            for i, file in enumerate(files)
        ]


def _stored(folder: Path, name: str, content: bytes | None) -> Path:
    name = re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", name).encode(errors="replace")[-200:].decode(errors="ignore")
    if content is None:
        raise InputError(f"{name}: it is larger than {isc.files.MAX_BYTES // 1_000_000} MB, which is the limit.")
    folder.mkdir(exist_ok=True)
    # Windows keeps these names for devices, whatever follows the dot.
    name = re.sub(r"^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)", r"\1_", name, flags=re.IGNORECASE)
    path = folder / (name.strip(". ") or "upload")
    path.write_bytes(content)
    return path
