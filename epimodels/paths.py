"""File names, and writing a file so that a failure leaves the old one intact."""

import os
import secrets
import shutil
from pathlib import Path
from typing import TypeAlias

from epimodels.errors import FileError, WrongTypeError

FilePath: TypeAlias = str | os.PathLike[str]


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise WrongTypeError(f"path must be a file name; got {type(path).__name__}")
    return Path(os.path.expanduser(path))


def write_atomically(path: FilePath, content: bytes) -> Path:
    target = Path(os.path.realpath(as_path(path)))
    draft = target.parent / f".epimodels-{secrets.token_hex(6)}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "it is not a regular file")
        # Replacing a file needs only its folder's permission, so its own is checked here.
        if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
            raise OSError(0, "it is write-protected")
        try:
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(
            f"cannot write {str(path)!r}: {error.strerror or error}; choose a file in a folder "
            "that exists and that you may write to"
        ) from error
    return target
