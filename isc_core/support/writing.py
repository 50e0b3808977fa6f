"""Internal: our own files, written whole or not at all."""

import csv
import os
import re
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError

PathLike = str | os.PathLike[str]


def write_whole(path: PathLike, content: str | bytes) -> None:
    """Write `content`, text as UTF-8, beside `path` and then rename, so that a failure leaves the old file as it was.

    A file that is replaced keeps its permissions.

    >>> isc.files.write_whole("note.txt", "Open 4-5.")
    """
    path = Path(path)
    data = content.encode() if isinstance(content, str) else content
    draft = path.parent / f".{path.name}.{secrets.token_hex(4)}.part"
    try:
        if path.is_char_device() or path.is_fifo():
            path.write_bytes(data)
            return
        draft.touch(0o600 if path.exists() else 0o666, exist_ok=False)
        with open(draft, "wb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(data)
            os.fsync(file.fileno())
        os.replace(draft, path.resolve())
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}).") from None
    finally:
        if draft.exists():
            draft.unlink()


def csv_text(frame: pd.DataFrame) -> str:
    """A table as CSV. Text that a spreadsheet would run as a formula stays text, behind an apostrophe.

    >>> import pandas as pd
    >>> print(isc.files.csv_text(pd.DataFrame({"name": ["=1+1"]})).split()[1])
    "'=1+1"
    """

    def defused(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell

    texts = {name: column.map(defused) for name, column in frame.items() if column.dtype == object}
    return frame.assign(**texts).to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)


def plain(value: Any) -> Any:
    """JSON's own types, with null for a number that is not known."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is int else plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value
