"""Word and Excel files are zip archives, whose entries carry the time they were written."""

import io
import zipfile


def without_dates(archive: bytes) -> bytes:
    """The same entries under one fixed date, so that the same input gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            new.writestr(zipfile.ZipInfo(name), old.read(name), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
