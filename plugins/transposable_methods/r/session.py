"""Call an installed R. Each thread keeps one running, since loading a package can take longer than an analysis."""

from __future__ import annotations

import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from transposable_core import Array, InputError, Note, PluginError

RSCRIPT_VARIABLE = "TRANSPOSABLE_RSCRIPT"
TIMEOUT_VARIABLE = "TRANSPOSABLE_R_TIMEOUT"
_TIMEOUT_SECONDS = 600
# Loading packages is no part of an analysis, so a short limit on that does not apply to it.
_LEAST_SECONDS_TO_LOAD = 120
_SERVER = Path(__file__).with_name("server.R")
_ANSWERED = "transposable: answered"
_LINES_QUOTED = 4
_ON_BIOCONDUCTOR = {"limma", "edgeR", "DESeq2", "sva"}
# More threads would change the rounding, and the times that a study compares.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_of_thread = threading.local()


@dataclass(frozen=True, eq=False)
class Answer:
    """What an R function returned, and the `info` and `notes` for the result of the method that called it."""

    values: dict[str, Array]
    info: dict[str, Any]
    notes: list[Note]

    def __getitem__(self, name: str) -> Array:
        return self.values[name]


def run_r(code: str, packages: Sequence[str] = (), /, **arguments: Any) -> Answer:
    """Call an R function on arrays, in an R that stays running for the next call.

    The program is `Rscript`, or the one in the environment variable `TRANSPOSABLE_RSCRIPT`. It is stopped if it
    has not answered after `TRANSPOSABLE_R_TIMEOUT` seconds, 600 by default, and the next call starts another.

    Args:
        code: The text of a function that returns a named list of numeric or logical vectors and matrices.
        packages: Those that it needs. They are loaded but not attached, so write `limma::lmFit`.
        **arguments: Numbers, flags and arrays. They arrive as doubles, with NA for NaN. One that is None is left out.

    Returns:
        An answer in which `answer[name]` is an array. `answer.info` has the `versions` of R and the packages, and
        `answer.notes` has R's warnings: pass both on in your method's result.

    Raises:
        InputError: If R or a package is not installed.
        PluginError: If R gives an error, crashes or hangs.
    """
    packages = [packages] if isinstance(packages, str) else list(packages)
    timeout = _timeout()
    started = time.perf_counter()
    session = _session(packages)
    startup = {}
    if not session.loaded.issuperset(["base", *packages]):
        session.call("function() list()", packages, {}, max(timeout, _LEAST_SECONDS_TO_LOAD))
        session.loaded.update(["base", *packages])
        startup["startup_seconds"] = time.perf_counter() - started
    answer = session.call(code, packages, arguments, timeout)
    answer.info.update(startup)
    return answer


def _session(packages: Sequence[str]) -> _Session:
    program = os.environ.get(RSCRIPT_VARIABLE) or "Rscript"
    if (path := shutil.which(program)) is None:
        raise InputError(
            f"This method needs R, and {program!r} was not found. Install R (on Debian or Ubuntu: apt install "
            f"{_debian_names(packages) or 'r-base-core'}), or set {RSCRIPT_VARIABLE} to the path of its Rscript."
        )
    session = getattr(_of_thread, "session", None)
    if session is None or not session.serves(path):
        session = _of_thread.session = _Session(path)
    return session


def _timeout() -> float:
    text = os.environ.get(TIMEOUT_VARIABLE) or _TIMEOUT_SECONDS
    with suppress(ValueError):
        if float(text) > 0:
            return min(float(text), threading.TIMEOUT_MAX)
    raise InputError(f"{TIMEOUT_VARIABLE} must be a positive number of seconds, not {text!r}.")


def _debian_names(packages: Iterable[str]) -> str:
    return " ".join(f"r-{'bioc' if name in _ON_BIOCONDUCTOR else 'cran'}-{name.lower()}" for name in packages)


class _Session:
    """One R process. It is stopped when this object goes, and at exit."""

    def __init__(self, program: str) -> None:
        self.loaded: set[str] = set()
        self._program = program
        self._owner = os.getpid()
        self._folder = tempfile.mkdtemp(prefix="transposable-r-")
        try:
            self._process = subprocess.Popen(
                [program, str(_SERVER), self._folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env={**os.environ, **_ONE_THREAD, "TMPDIR": self._folder},
                encoding="utf-8",
                errors="replace",
                start_new_session=True,
            )
        except OSError as error:
            shutil.rmtree(self._folder)
            raise InputError(f"{program} cannot be run: {error}. Set {RSCRIPT_VARIABLE} to R's Rscript.") from error
        self._answered: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._last_lines: deque[str] = deque(maxlen=_LINES_QUOTED)
        threading.Thread(target=_listen, args=(self._process, self._answered, self._last_lines), daemon=True).start()
        self._stop = weakref.finalize(self, _stop, self._process, self._folder, self._owner)

    def serves(self, program: str) -> bool:
        """Whether this is that R, still running, and not inherited through a fork."""
        return (self._program, self._owner) == (program, os.getpid()) and self._process.poll() is None

    def call(self, code: str, packages: Sequence[str], arguments: dict[str, Any], timeout: float) -> Answer:
        """Write the request that server.R describes, and read its answer."""
        with tempfile.TemporaryDirectory(dir=self._folder, ignore_cleanup_errors=True) as name:
            folder = Path(name)
            _write_request(folder, code, packages, arguments)
            try:
                self._wait_for(folder, timeout)
            except BaseException:
                # After Ctrl-C too: a late answer would be taken for that of the next call.
                self._stop()
                raise
            return _read_answer(folder)

    def _wait_for(self, folder: Path, timeout: float) -> None:
        self._last_lines.clear()
        with suppress(OSError):  # If R has ended, the listener says so.
            print(folder, file=self._process.stdin, flush=True)
        try:
            is_answered = self._answered.get(timeout=timeout)
        except queue.Empty:
            raise PluginError(
                f"R was stopped, as it gave no answer in {timeout:g} s. If it needs longer, raise {TIMEOUT_VARIABLE}."
            ) from None
        if not is_answered:
            said = f" Its last words: {' '.join(self._last_lines)}" if self._last_lines else ""
            raise PluginError(f"R crashed, or ran out of memory.{said}")


def _listen(process: subprocess.Popen[str], answered: queue.SimpleQueue[bool], last_lines: deque[str]) -> None:
    """Put True for each answer, and False when R ends. Reading all that R prints also keeps it from blocking."""
    assert process.stdout is not None
    with process.stdout as lines:
        for line in map(str.strip, lines):
            if line == _ANSWERED:
                answered.put(True)
            elif line:
                last_lines.append(line)
    answered.put(False)


def _stop(process: subprocess.Popen[str], folder: str, owner: int) -> None:
    if os.getpid() != owner:
        return
    if process.poll() is None:
        with suppress(OSError):
            # R may have started programs of its own.
            process.kill() if sys.platform == "win32" else os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert process.stdin is not None
    with suppress(OSError):
        process.stdin.close()
    shutil.rmtree(folder, ignore_errors=True)


def _write_request(folder: Path, code: str, packages: Sequence[str], arguments: dict[str, Any]) -> None:
    arrays = {
        name: np.array(value, float, copy=None, ndmin=1) for name, value in arguments.items() if value is not None
    }
    for number, array in enumerate(arrays.values(), 1):
        (folder / f"argument{number}").write_bytes(array.tobytes(order="F"))
    shapes = [f"{name}\t{' '.join(map(str, array.shape))}" for name, array in arrays.items()]
    for name, lines in {"code.R": [code], "packages.txt": packages, "arguments.tsv": shapes}.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _read_answer(folder: Path) -> Answer:
    def lines(name: str) -> list[str]:
        path = folder / name
        return path.read_text("utf-8", "replace").splitlines() if path.exists() else []

    if missing := lines("missing.txt"):
        quoted = ", ".join(f'"{name}"' for name in missing)
        raise InputError(
            f"R cannot load {' or '.join(missing)}. In R, run BiocManager::install(c({quoted})); "
            f"or on Debian or Ubuntu, apt install {_debian_names(missing)}."
        )
    if error := lines("error.txt"):
        raise PluginError(f"R gave an error: {error[0]}")
    values = {}
    for number, line in enumerate(lines("results.tsv"), 1):
        name, _, shape = line.rpartition("\t")
        array = np.fromfile(folder / f"result{number}").reshape([int(size) for size in shape.split()], order="F")
        # R's NA is a signalling NaN, on which NumPy would warn.
        values[name] = np.where(np.isnan(array), np.nan, array)
    versions = dict(line.split("\t") for line in lines("versions.tsv"))
    notes = [Note(f"R warned: {text}", warning=True) for text in dict.fromkeys(lines("warnings.txt"))]
    return Answer(values, {"versions": versions}, notes)
