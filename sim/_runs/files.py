"""Writing a file so that a crash or a full disk leaves either the old one or the whole new one."""

import contextlib
import errno
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path

PathLike = str | os.PathLike[str]

# Windows cannot open a folder, and some network file systems cannot sync one.
_CANNOT_SYNC = {errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP}
# Windows' "access denied" and "sharing violation".
_HELD_OPEN = {5, 32}


def as_path(path: PathLike, name: str = "path") -> Path:
    """Return the argument called `name` as a path, with ``~`` expanded."""
    try:
        return Path(os.path.expanduser(path))
    except TypeError:
        raise ValueError(f"{name}={path!r:.60} is not allowed: it must name a file") from None


def writable(path: PathLike) -> Path:
    """Return `path` resolved, or say why no file can be written there.

    Call it before long work, so that a mistyped folder does not cost the result.
    """
    target = as_path(path).resolve()
    if target.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is not a regular file")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: the folder {target.parent} is read-only")
    return target


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Make an OSError name `path`, where it would name a scratch file or nothing."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        if getattr(error, "winerror", None) in _HELD_OPEN:
            reason = "it is read-only, or open in some program: close it there, and try again"
        message = f"cannot write {path}: {reason}"
        raise (OSError(error.errno, message) if error.errno else OSError(message)) from error


def sync_folder(folder: Path) -> None:
    """Make the names in `folder` survive a power cut."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def _copy_access(old: Path, new: Path) -> None:
    """Give `new` the owner, group and mode of `old`, as far as this user and disk allow."""
    status = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(new, owner, group)
    with contextlib.suppress(OSError):
        new.chmod(stat.S_IMODE(status.st_mode))


def write_whole(path: PathLike, content: bytes | memoryview) -> None:
    """Put `content` at `path`, or raise an OSError and leave the earlier file as it was."""
    target = writable(path)
    scratch = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        with writing(path):
            with open(scratch, "xb") as file:
                if target.exists():
                    _copy_access(target, scratch)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(scratch, target)
            sync_folder(target.parent)
    except BaseException:
        with contextlib.suppress(OSError):
            # Windows deletes no read-only file.
            scratch.chmod(stat.S_IRUSR | stat.S_IWUSR)
        with contextlib.suppress(OSError):
            scratch.unlink()
        raise
