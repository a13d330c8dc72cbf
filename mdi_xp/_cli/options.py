"""The options that commands share, and the reading of their values."""

import codecs
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., None]
Bounds = tuple[float | None, float | None]
EXISTING = click.Path(exists=True, dir_okay=False, path_type=Path)
NEW = click.Path(dir_okay=False, writable=True, readable=False, path_type=Path)


def method(text: str) -> str:
    from .._core.checks import one_of
    from .._methods import METHODS

    return one_of("method", text, (*METHODS, "auto"))


def components(text: str) -> int | str:
    if text.lower() == "auto":
        return "auto"
    if not text.isdecimal() or int(text) < 1:
        raise ValueError(f"{text!r} is neither a whole number from 1 nor 'auto'.")
    return int(text)


def bounds(text: str) -> tuple[str, Bounds]:
    columns, _, pair = text.rpartition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in pair.split(":"))
    except ValueError:
        raise ValueError(f"{text!r} is not [COLUMNS=]LOW:HIGH, as in 0:100 or Flow=0:") from None
    return columns, (low, high)


def transform(text: str) -> tuple[str, str]:
    columns, _, name = text.rpartition("=")
    if name not in ("log", "logit"):
        raise ValueError(f"{text!r} is not [COLUMNS=]log or [COLUMNS=]logit.")
    return columns, name


def delimiter(text: str) -> str:
    character = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(character) != 1 or character not in "\t ,;|:~!@#$%&*/":
        raise ValueError(f"{text!r} is not 'tab', 'space' or one of , ; | : ~ ! @ # $ % & * /")
    return character


def encoding(text: str) -> str:
    try:
        "".encode(text)
    except LookupError:
        raise ValueError(f"{text!r} is not a known encoding, such as utf-8, cp1250 or shift_jis.") from None
    return codecs.lookup(text).name


def option(flags: str, metavar: str, help: str, **settings: Any) -> Callable[[Command], Command]:
    return click.option(*flags.split(), metavar=metavar, help=help, show_default=True, **settings)


output = option(
    "-o --output", "OUT", "The filled table. Its extension sets the format.", type=NEW, required=True
)
quiet = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
scale = click.option(
    "--scale/--no-scale", default=True, show_default=True, help="Divide columns by their standard deviation."
)
seed = option("--seed", "N", "Seed of all random choices.", type=click.IntRange(min=0), default=0)

_READING = [
    option("--columns", "COLUMNS", "Model only these: names, positions, FIRST:LAST.", multiple=True),
    option("--exclude", "COLUMNS", "Do not model these.", multiple=True),
    option("--missing", "CODE", "Another mark of a gap, such as -999. May be repeated.", multiple=True),
    option("--header", "LINE", "The line with the column names; 0 for none.", type=click.IntRange(min=0)),
    option("--sheet --variable part", "NAME", "The sheet of an .xlsx or the matrix of a .mat file."),
    option("--delimiter", "CHAR", "What separates cells: a character, tab or space.", type=delimiter),
    option("--decimal", "[.|,]", "The decimal mark.", type=click.Choice(".,")),
    option("--encoding", "NAME", "The encoding of a text file, such as cp1250.", type=encoding),
]


def reading(command: Command) -> Command:
    """Add the options of `_files.Options`."""
    for decorate in reversed(_READING):
        command = decorate(command)
    return command
