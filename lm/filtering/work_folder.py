"""The hidden folder in which scores and unfinished outputs wait.

Jobs with one output folder share it, with no lock, since locks often fail across machines. Each
file's name starts with a key for the input that it serves, and a job touches only its inputs' keys.
"""

import errno
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from lm.errors import LMError
from lm.io.files import open_input
from lm.io.paths import FilePath, exists
from lm.runtime.memory import MB

_KEY_LENGTH = 16
_ATTEMPTS = 100
_DESCRIPTORS = Path("/proc/self/fd")


class WorkFolder:
    """If a job fails after scoring some files, their scores stay here for the next job."""

    def __init__(self, path: Path, output: Path, inputs: Sequence[Path], is_remote: bool) -> None:
        """`inputs` are given if other jobs may write to `output`, with other inputs."""
        self.path, self._output, self._is_remote = path.absolute(), output, is_remote
        self._keys = {file: _digest(file)[:_KEY_LENGTH] for file in inputs}
        self._first_key = next(iter(self._keys.values()), _digest(output.name)[:_KEY_LENGTH])
        self._job = f"{self._first_key}-{os.urandom(8).hex()}"
        self._numbers, self._open_files = count(), ExitStack()
        self.keeps_scores = True

    def temporary(self, suffix: str = "") -> Path:
        """A new name, for a file that does not outlive the job."""
        return self.path / f"{self._job}-{next(self._numbers)}{suffix}"

    def lasting(self, file: Path, identity: str) -> Path:
        """The same name in every job that has this input and this identity."""
        return self.path / f"{self._keys.get(file, self._first_key)}-{_digest(identity)}"

    def copy_of(self, pipe: FilePath) -> Path:
        """Only its owner can read it. On Linux it has no name, so not even a kill leaves it."""
        path = self.temporary(".pipe")
        path.touch(0o600)
        copy = self._open_files.enter_context(path.open("wb", buffering=MB))
        if not self._is_remote and exists(unnamed := _DESCRIPTORS / str(copy.fileno())):
            path.unlink()
            path = unnamed
        copy.writelines(_blocks(pipe))
        copy.flush()
        return path

    @contextmanager
    def in_use(self) -> Iterator["WorkFolder"]:
        is_new, claim = not exists(self.path.parent), self.temporary()
        try:
            with self._naming_the_output():
                create_in_shared_folder(claim)
            with self._naming_the_output(claim), self._open_files:
                yield self
        except BaseException:
            self._clear(everything=not self.keeps_scores)
            if is_new:
                with suppress(OSError):
                    self.path.parent.rmdir()
            raise
        self._clear(everything=True)

    def _clear(self, everything: bool) -> None:
        keys = {self._first_key, *self._keys.values()}
        with suppress(OSError):
            for file in list(self.path.iterdir()):
                name = file.name.removeprefix(".")  # An unfinished file starts with a dot.
                if name.startswith(self._job) or (everything and name[:_KEY_LENGTH] in keys):
                    file.unlink(missing_ok=True)
            self.path.rmdir()

    @contextmanager
    def _naming_the_output(self, claim: Path | None = None) -> Iterator[None]:
        """The names of the work files would mean nothing to the user."""
        try:
            yield
        except (LMError, OSError) as error:
            inside = f"{re.escape(str(self.path))}[^:]*: cannot be written: (.*)"
            is_lost = isinstance(error, FileNotFoundError) and str(self.path) in str(error)
            if is_lost or (claim and not exists(claim)):
                raise LMError(
                    f"{self._output}: the files in {self.path} were removed, as happens when "
                    "another job filters the same input to this output; give each its own output"
                ) from error
            if isinstance(error, LMError) and (match := re.match(inside, str(error))):
                reason = match[1]
            elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                reason = f"{error.strerror}; free some space, or write elsewhere"
            elif isinstance(error, OSError) and (not claim or error.errno == errno.EFBIG):
                reason = error.strerror or str(error)
            else:
                raise
            raise LMError(
                f"{self._output}: its work files in {self.path} cannot be written: {reason}"
            ) from error


def create_in_shared_folder(file: Path) -> None:
    """A job that ends removes the folder if it is empty, as it may be until it holds this file."""
    for _ in range(_ATTEMPTS):
        with suppress(FileExistsError, FileNotFoundError):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.touch()
            return
    raise LMError(f"{file.parent}: the job needs a folder of this name; move this file away")


def _digest(identity: object) -> str:
    return hashlib.sha256(ascii(identity).encode()).hexdigest()[:24]


def _blocks(file: FilePath) -> Iterator[bytes]:
    """A generator, so that a failure to write is not reported as one to read."""
    with open_input(file) as stream:
        while block := stream.read(MB):
            yield block
