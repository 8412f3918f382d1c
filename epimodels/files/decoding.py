"""Bytes to text."""

import codecs
import re

from epimodels.errors import InputError
from epimodels.imports import load
from epimodels.notes import Notes

# UTF-32's mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1253, 1254, 1255, 1256, 932, 936, 949, 950)]


def decode(raw: bytes, encoding: str | None, notes: Notes) -> str:
    chosen = encoding or _marked(raw) or _guessed(raw, notes)
    try:
        text = raw.decode(chosen)
    except (LookupError, TypeError):
        raise InputError(f"encoding={chosen!r} is unknown; use a name such as 'cp1252'") from None
    except ValueError as error:
        raise InputError(
            f"it is not valid {chosen} text, or is truncated ({error}); set encoding= to the "
            "file's own, or save it again as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError("it holds NUL bytes, so is damaged or not text; export it again as CSV")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def may_be_utf8(encoding: str | None) -> bool:
    return encoding is None or str(encoding).lower() in ("utf-8", "utf8", "utf-8-sig")


def is_plain_utf8(raw: bytes) -> bool:
    """Whether `decode` would change nothing in these lines but a byte-order mark."""
    if b"\0" in raw or raw.endswith((b"\x1a", b"\x1a\n")):
        return False
    try:
        return raw.isascii() or bool(raw.decode())
    except UnicodeDecodeError:
        return False


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 leave every other byte zero.
    even, odd = (raw[start:2000:2].count(0) for start in (0, 1))
    if max(even, odd) > len(raw[:2000]) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guessed(raw: bytes, notes: Notes) -> str:
    """UTF-8 if it is valid. A code page can only be guessed, so the guess is announced."""
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        # UTF-8 with a few bad bytes is damaged, and any code page would garble the rest.
        foreign = re.sub(r"[\x00-\x7f]+", "", raw[:5_000_000].decode("utf-8", "replace"))
        if foreign.count("\ufffd") < len(foreign) / 5:
            return "utf-8"
    else:
        return "utf-8"
    words = list(
        dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", raw[:5_000_000]))
    )
    sample = b" ".join(words[:500])
    encoding = "cp1252"
    # Western text has an accent here and there; other scripts have runs of high bytes.
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample):
        best = load("charset_normalizer").from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    example = b" ".join(words[:3]).decode(encoding, "replace")
    notes.warn(
        f"The file is not UTF-8 and was read as {encoding}, giving {example!r}; if that looks "
        "wrong, set encoding=."
    )
    return encoding
