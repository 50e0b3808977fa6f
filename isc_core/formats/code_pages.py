"""Guessing the encoding of text that is not Unicode. Tables hold too few words for the general detectors."""

import re

SAMPLE_BYTES = 1_000_000
# Each standard lists its common characters first, so real text keeps to these pairs of bytes. Korean's lie within
# Chinese's, so it is tried before.
COMMON_PAIRS = {
    "cp949": ("Korean", rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]"),
    "gbk": ("Chinese", rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]"),
    "cp932": ("Japanese", rb"[\x81-\x83\x88-\x98][\x40-\xfc]"),
    "cp950": ("traditional Chinese", rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]"),
}
LEAST_COMMON_SHARE = 0.75
UNDECODED = re.compile("[\udc80-\udcff]")  # as Python's surrogateescape marks a byte


def guessed_text(content: bytes) -> tuple[str, str]:
    """The text, and a note that names the guess."""
    text = content.decode("utf-8", errors="surrogateescape")
    strays = len(UNDECODED.findall(text))
    whole_characters = len(text) - len(text.encode("ascii", errors="ignore")) - strays
    shares = {page: _common_share(content[:SAMPLE_BYTES], page) for page in COMMON_PAIRS}
    page = max(shares, key=shares.__getitem__)
    is_asian = shares[page] >= LEAST_COMMON_SHARE
    # Other encodings form a character of UTF-8 now and then, by chance.
    if whole_characters >= strays * (3 if is_asian else 1):
        text = UNDECODED.sub(lambda stray: _western(stray.group().encode(errors="surrogateescape")), text)
        return text, f"The text is UTF-8 but for {strays} of its bytes, which were read as Windows-1252."
    if is_asian:
        language, _ = COMMON_PAIRS[page]
        name = f"{page.upper()} ({language})"
    else:
        # Western words have an accent here and there; in Cyrillic ones no letter is ASCII.
        runs = re.findall(rb"[\x80-\xff]+", content[:SAMPLE_BYTES])
        page = "cp1251" if sum(map(len, runs)) >= 3 * len(runs) else "cp1252"
        name = page.replace("cp", "Windows-")
    note = f"The text is not Unicode and was read as {name}. If names look wrong, save the file as UTF-8."
    return content.decode(page, errors="replace"), note


def _western(content: bytes) -> str:
    return content.decode("cp1252", errors="replace")


def _common_share(content: bytes, page: str) -> float:
    """Of the characters beyond ASCII, in this code page."""
    _, common = COMMON_PAIRS[page]
    # An accent and the letter after it can pass for one character, but an Asian word has several in a row.
    text = content.decode(page, errors="replace")
    if not re.search(r"[^\x00-\x7f\ufffd]{2}", text):
        return 0.0
    characters = re.findall(r"[^\x00-\x7f]", text)
    is_common = {each: bool(re.fullmatch(common, each.encode(page, errors="replace"))) for each in set(characters)}
    return sum(map(is_common.__getitem__, characters)) / len(characters)
