"""Finding equipment by the name or ID that its owner knows it by."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from ..support.errors import InputError
from ..support.words import listing


def _plain(text: str) -> str:
    return " ".join(text.split()).casefold()


class Names:
    """Case and the width of blanks do not count, and an ID goes before a name."""

    def __init__(self, rows: Iterable[int], ids: Iterable[str], names: Iterable[str]) -> None:
        self._indexes: tuple[dict[str, list[int]], ...] = (defaultdict(list), defaultdict(list))
        for row, *texts in zip(rows, ids, names, strict=True):
            for index, text in zip(self._indexes, texts, strict=True):
                if text.strip():
                    index[_plain(text)].append(row)

    def all(self, name: Any) -> list[int]:
        return next((index[key] for index in self._indexes if (key := _plain(str(name))) in index), [])

    def one(self, name: Any, where: str, describe: Callable[[int], str]) -> list[int]:
        """No row, or those of one piece of equipment, for which `describe` is the same."""
        rows = self.all(name)
        if len(matches := dict.fromkeys(map(describe, rows))) > 1:
            raise InputError(f"{where}: {name!r} could be {listing(matches)}. Give one of those.")
        return rows
