"""Where a file's bytes come from: a disk, standard input or an archive."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from epimodels.errors import EpiError, FileError, InputError, NotFoundError, listing, suggestion

# An archive may expand to this many times its size, within the two bounds.
MOST_EXPANSION = 200
ALWAYS_ALLOWED_BYTES = 100_000_000
NEVER_ALLOWED_BYTES = 2_000_000_000
_MOST_LAYERS = 3
_PIECE_BYTES = 1 << 20
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_NOT_DATA = {".pdf", ".doc", ".docx", ".htm", ".html", ".md", ".sas7bcat"}


@dataclass(frozen=True)
class Source:
    """A file on disk or in memory. `catalogues` are the SAS catalogues packed beside it."""

    name: str
    content: Path | bytes
    folder: Path | None = None
    catalogues: tuple["Source", ...] = ()

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @property
    def size(self) -> int:
        return len(self.content) if isinstance(self.content, bytes) else self.content.stat().st_size

    def open(self) -> IO[bytes]:
        content = self.content
        return io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")

    def read(self, most: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(most)

    @contextmanager
    def on_disk(self) -> Iterator[str]:
        """A file name, for a library that takes nothing else."""
        if isinstance(self.content, Path):
            yield str(self.content)
            return
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / "data"
            copy.write_bytes(self.content)
            yield str(copy)


@contextmanager
def as_damage(kind: str) -> Iterator[None]:
    """Each library has its own errors for a bad file."""
    try:
        yield
    except (EpiError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"it is damaged, truncated or not a {kind} file ({error}); export it again"
        ) from error


def from_path(path: Path) -> Source:
    # A pipe can be read only once.
    return Source(path.name, path if path.is_file() else path.read_bytes(), path.parent)


def from_standard_input() -> Source:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to it; pipe a file in, or give the file's name")
    content = getattr(sys.stdin, "buffer", sys.stdin).read()
    return Source("standard input", content.encode() if isinstance(content, str) else content)


def unpacked(source: Source, sheet: str | int | None) -> tuple[Source, str | int | None]:
    """The file inside any archives, and `sheet` unless it served to pick that file."""
    limit = _allowed_for(source.size)
    for _ in range(_MOST_LAYERS + 1):
        start = source.read(16)
        opener = next((f for mark, f in _COMPRESSIONS.items() if re.match(mark, start)), None)
        if opener is not None:
            source = _decompressed(source, opener, limit)
        elif start.startswith(b"PK\x03\x04"):
            with as_damage("zip or Excel"), source.open() as stream:
                archive = zipfile.ZipFile(stream)
                if _WORKBOOK_PARTS & set(archive.namelist()):
                    _check_workbook(archive, limit)
                    return source, sheet
                source, sheet = _member(archive, sheet, limit)
        else:
            return source, sheet
    raise InputError(f"it is packed more than {_MOST_LAYERS} times over; unpack it first")


def _allowed_for(packed_bytes: int) -> int:
    return min(max(MOST_EXPANSION * packed_bytes, ALWAYS_ALLOWED_BYTES), NEVER_ALLOWED_BYTES)


def _refuse_beyond(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"it expands to more than {limit / 1e6:,.0f} MB, past the limit for an archive; "
            "if you trust it, unpack it yourself (save a workbook as CSV) and read that"
        )


def _decompressed(source: Source, opener: Callable[[IO[bytes]], Any], limit: int) -> Source:
    content = io.BytesIO()
    try:
        with source.open() as packed, opener(packed) as stream:
            while piece := stream.read(_PIECE_BYTES):
                # Judging by what has been unpacked so far makes the refusal quick.
                _refuse_beyond(content.tell() + len(piece), min(limit, _allowed_for(packed.tell())))
                content.write(piece)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise FileError(
            f"cannot read {source.name}: it is damaged or truncated ({error}); copy it again"
        ) from error
    name = re.sub(r"(?i)\.(gz|gzip|bz2|xz)$", "", source.name)
    return replace(source, name=name, content=content.getvalue())


def _check_workbook(archive: zipfile.ZipFile, limit: int) -> None:
    _refuse_beyond(sum(entry.file_size for entry in archive.infolist()), limit)
    # A part that is longer than it declares fails its checksum here.
    if part := archive.testzip():
        raise zipfile.BadZipFile(f"{part} fails its checksum")


def _member(
    archive: zipfile.ZipFile, sheet: str | int | None, limit: int
) -> tuple[Source, str | int | None]:
    files = {
        entry.filename: entry
        for entry in archive.infolist()
        if not entry.is_dir() and not re.search(r"(^|/)(\.[^./]|__MACOSX)", entry.filename)
    }
    names = [
        name
        for name in files
        if PurePosixPath(name).suffix.lower() not in _NOT_DATA and "readme" not in name.lower()
    ]
    if not names:
        raise InputError("the archive holds no data file; unpack it and check what it holds")
    if len(names) == 1 and sheet not in (0, names[0]):
        chosen = names[0]
    else:
        chosen, sheet = names[position_of(sheet, names, "file")], None
    folder = PurePosixPath(chosen).parent
    catalogues = [
        name
        for name in files
        if name.lower().endswith(".sas7bcat") and PurePosixPath(name).parent == folder
    ]
    needed = [files[name] for name in (chosen, *catalogues)]
    if any(entry.flag_bits & 1 for entry in needed):
        raise InputError("the archive has a password; unpack it yourself and read that")
    _refuse_beyond(sum(entry.file_size for entry in needed), limit)
    sources = []
    for entry in needed:
        with archive.open(entry) as stream:
            sources.append(Source(PurePosixPath(entry.filename).name, stream.read(limit)))
    return replace(sources[0], catalogues=tuple(sources[1:])), sheet


def position_of(sheet: str | int | None, names: list[str], noun: str) -> int:
    """Which of a file's sheets, tables or members `sheet` picks."""
    if sheet is None:
        if len(names) > 1:
            raise InputError(
                f"it has the {noun}s {listing(map(repr, names))}; pick one with sheet="
            )
        return 0
    if names.count(sheet) > 1:  # type: ignore[arg-type]
        raise InputError(f"several {noun}s are named {sheet!r}; give sheet= a position, from 0")
    if sheet in names:
        return names.index(sheet)
    # The command gives a position as text.
    if str(sheet).isdecimal() and int(sheet) < len(names):
        return int(sheet)
    raise NotFoundError(f"the file has no {noun} {sheet!r}; {suggestion(sheet, names)}")
