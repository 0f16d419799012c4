"""Replace a file whole or not at all."""

import errno
import os
import time
import uuid
from pathlib import Path


def write_atomically(path: Path, content: bytes) -> None:
    """Put `content` at `path`, so that a reader or a crash meets the old file or the new one."""
    path = path.resolve()  # write through a link, not over it
    path.parent.mkdir(parents=True, exist_ok=True)
    sibling = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with sibling.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(sibling, path)
    except OSError as error:
        problem = f"{error.strerror}: could not write {path}; what was stored before is intact"
        raise OSError(error.errno, problem) from error
    finally:
        sibling.unlink(missing_ok=True)


def is_read_only(error: BaseException) -> bool:
    """Return whether an error says that a file or its disk may not be written."""
    return isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)


def _replace(source: Path, target: Path) -> None:
    """Windows cannot replace an open file. Readers and virus scanners soon let go of one."""
    for pause in (0.05, 0.1, 0.2, 0.5, 1, None):
        try:
            return os.replace(source, target)
        except PermissionError as error:
            if pause is None:
                cause = "Open in another program, or read-only"
                raise PermissionError(error.errno, cause) from None
            time.sleep(pause)
