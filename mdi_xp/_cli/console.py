"""What the terminal shows: warnings, errors, progress and aligned text."""

import re
import shutil
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import click

from .._core.errors import ConvergenceWarning, DataWarning, in_command_terms

FAILED, NOT_CONVERGED, INTERRUPTED = 1, 3, 130
Facts = list[tuple[str, str]]
_SPELLINGS = {  # of arguments in the library's messages
    r'\bmethod="(\w+)" or "(\w+)" or "(\w+)"': r"--method \1, \2 or \3",
    r'\bmethod="(\w+)" or "(\w+)"': r"--method \1 or \2",
    r'\b(method|transform|device|precision)="([-\w:]+)"': r"--\1 \2",
    r"\b(robust|time|categorical)=True": r"--\1",
    r"\b(groups|time|below|categorical)=(?=[ .,])": r"--\1",
    r"\btol=": "--tol ",
    r"\bmax_iter or tol\b": "--max-iter or --tol",
    r"\bmax_iter=": "--max-iter ",
    r"^n_components\b": "--components",
    r"^(below|groups|time|categorical|bounds|transform)(?= (has|names|cannot|must|needs) )": r"--\1",
    r"^X(_new)? ": "The table ",
    r"\bunits of X\b": "file's units",
    r"\bapart with groups\b": "apart with --groups",
}


class Console:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.warnings: list[str] = []
        self.row_name: Callable[[int], str] = "row {}".format  # until a file is read
        self.columns: Callable[[tuple[str, ...]], str] = ",".join

    @property
    def progress(self) -> bool | None:
        return False if self.quiet else None

    def warn(self, message: Warning | str, *_: object) -> None:
        text = with_flags(in_command_terms(message, self.row_name, self.columns))
        if text and text not in self.warnings:
            self.warnings.append(text)
            self._show_status("")
            click.echo(f"Warning: {printable(text)}", err=True)

    @contextmanager
    def step(self, doing: str) -> Iterator[None]:
        """Say what is under way, on a line that is wiped afterwards."""
        self._show_status(f"{doing} ...")
        try:
            yield
        finally:
            self._show_status("")

    def _show_status(self, text: str) -> None:
        if not self.quiet and sys.stderr.isatty():
            width = shutil.get_terminal_size().columns - 1
            click.echo(f"\r{printable(text)[:width]:{width}}\r", err=True, nl=False)

    def facts(self, facts: Facts) -> None:
        if self.quiet:
            return
        width = max(shutil.get_terminal_size((100, 24)).columns, 40)
        for label, text in facts:
            lines = textwrap.wrap(printable(text), width - 12, break_long_words=False, break_on_hyphens=False)
            click.echo(f"{label:11}" + f"\n{'':11}".join(lines))

    def table(self, rows: Iterable[Sequence[object]], align: str) -> None:
        """The first row is the heading; `align` has a < or > for each column."""
        cells = [[printable(str(cell)) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        click.echo()
        for row in cells:
            click.echo("  ".join(map("{:{}{}}".format, row, align, widths)).rstrip())


@contextmanager
def running(quiet: bool = False) -> Iterator[Console]:
    """Turn warnings into plain lines, and expected failures into a message and an exit code."""
    console = Console(quiet)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.simplefilter("always", ConvergenceWarning)
            warnings.showwarning = console.warn  # type: ignore[assignment]
            yield console
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        raise  # click ends quietly
    except (ValueError, TypeError, OSError, ImportError, RuntimeError) as error:
        raise click.ClickException(printable(with_flags(str(error)))) from error
    except MemoryError as error:
        raise click.ClickException("Out of memory. Pass the table to mdi_xp.impute through Dask.") from error


def with_flags(message: str) -> str:
    for python, flag in _SPELLINGS.items():
        message = re.sub(python, flag, message)
    return message


def printable(text: str) -> str:
    """Control characters from a file must not reach the terminal."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
