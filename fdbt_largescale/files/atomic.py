"""Replace files so that an interrupt or a full disk leaves the old ones whole."""

import os
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO

from ..errors import FDBTError


def write_atomically(writers: Mapping[Path, Callable[[BinaryIO], object]]) -> None:
    """Write all files beside their places first, then move them in, or back out on failure."""
    targets = {path.resolve(): write for path, write in writers.items()}
    first = next(iter(writers))
    try:
        for target in targets:
            if target.exists() and not target.is_file():
                raise FDBTError(f"cannot write {target}: it exists and is not a regular file")
        with tempfile.TemporaryDirectory(prefix=".fdbt-", dir=first.resolve().parent) as folder:
            staged = {target: Path(folder, str(i)) for i, target in enumerate(targets)}
            for target, write in targets.items():
                with staged[target].open("wb") as stream:
                    write(stream)
                    stream.flush()
                    os.fsync(stream.fileno())
                if target.exists():
                    shutil.copymode(target, staged[target])
            _move_in(staged)
    except OSError as error:
        raise FDBTError(
            f"cannot write {first}: {error.strerror or error}; nothing was changed"
        ) from error


def _move_in(staged: Mapping[Path, Path]) -> None:
    backups = {}
    for target, new in staged.items():
        if len(staged) > 1 and target.exists():
            backups[target] = shutil.copy2(target, new.with_suffix(".old"))
    try:
        for target, new in staged.items():
            os.replace(new, target)
    except BaseException:
        for target, new in staged.items():
            if target in backups:
                os.replace(backups[target], target)
            elif len(staged) > 1 and not new.exists():
                target.unlink()
        raise
