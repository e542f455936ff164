"""Everything that reaches the terminal. Results go to standard output; progress, warnings and errors do not.

A command gives its results both as text and through `emit`, and the option --json decides which of the two is shown.
"""

import io
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from pclpv.base.errors import Exit, InputError, describe_os_error, shorten
from pclpv.base.files import as_typed, json_line
from pclpv.cli.pulse import Pulse

_PULSE = Pulse()
_COLOURS = {"proved": "green", "checked": "yellow", "violated": "red", "infeasible": "red", "failed": "red"}


def wants_json() -> bool:
    """Whether the running command was given --json."""
    context = click.get_current_context(silent=True)
    return bool(context and context.params.get("as_json"))


def _console(stderr: bool = False) -> Console:
    """The console for a stream. In a pipe there is no width to respect, and a line should stay one line."""
    console = Console(stderr=stderr, highlight=False, color_system=None if os.environ.get("NO_COLOR") else "auto")
    console.quiet = not stderr and wants_json()
    if not console.is_terminal and "COLUMNS" not in os.environ:
        console.width = 1000
    return console


def literal(text: str, style: str = "") -> Text:
    """Users' text with no markup and no terminal control codes."""
    return Text("".join(c if c.isprintable() else " " for c in as_typed(text)), style, overflow="fold")


def say(text: str, style: str = "") -> None:
    _console().print(literal(text, style))


def warn(text: str, kind: str = "warning") -> None:
    _console(stderr=True).print(
        Text.assemble((f"{kind}: ", "red" if kind == "error" else "yellow"), literal(text)), soft_wrap=True
    )


def emit(row: Any) -> None:
    if wants_json():
        print(json_line(row), flush=True)


def title(name: str, outcome: str, detail: str) -> None:
    _console().print(
        Text.assemble(
            literal(name, "bold"), ": ", (outcome, f"bold {_COLOURS.get(outcome, '')}"), literal(f" ({detail})")
        )
    )


def pairs(rows: Iterable[tuple[str, str]]) -> None:
    table = Table.grid(padding=(0, 2))
    for label, value in rows:
        table.add_row(literal(f"  {label}", "dim"), literal(value))
    _print_trimmed(table)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Prints a table. On a terminal too narrow for the columns, each row becomes a short list instead."""
    widths = [max(*map(len, label.split("\n")), *(len(row[k]) for row in rows), 0) for k, label in enumerate(header)]
    if sum(widths) + 2 * (len(header) - 1) > _console().width:
        for row in rows:
            say(f"{header[0]} {row[0]}".replace("\n", " "), "bold")
            pairs((label.replace("\n", " "), cell) for label, cell in zip(header[1:], row[1:], strict=True))
        return
    shown = Table(box=None, pad_edge=False)
    for label in header:
        shown.add_column(Text("\n").join(map(literal, label.split("\n"))), no_wrap=True)
    for row in rows:
        shown.add_row(*(literal(cell, _COLOURS.get(cell, "")) for cell in row))
    _print_trimmed(shown)


def _print_trimmed(shown: Table) -> None:
    if (console := _console()).quiet:
        return
    with console.capture() as captured:
        console.print(shown)
    for line in captured.get().splitlines():
        print(line.rstrip())


def wrote(paths: Sequence[Path]) -> None:
    if shown := [path for path in paths if not path.name.startswith(".")]:
        say(f"Wrote {shown[0].parent}{os.sep}: {', '.join(path.name for path in shown)}", "dim")


@contextmanager
def working(name: str) -> Iterator[Callable[[str], None]]:
    """A spinner with a clock on a terminal; in a log, a line every few seconds of long work."""
    console = _console(stderr=True)
    if not console.is_terminal:
        with _PULSE.saying(name) as say_stage:
            yield lambda text: say_stage(f"{name}: {text}")
        return
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    # The column wraps, so that a narrow terminal cuts off neither the words nor the clock.
    words = TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
    spinner = Progress(SpinnerColumn(), words, TimeElapsedColumn(), console=console, transient=True)
    with _PULSE.saying(None), spinner:
        task = spinner.add_task(literal(name).plain, total=None)
        yield lambda text: spinner.update(task, description=literal(f"{name}: {text}").plain)


@contextmanager
def counting(total: int) -> Iterator[Callable[[], None]]:
    """A progress bar over designs."""
    console = _console(stderr=True)
    if not console.is_terminal:
        done = iter(range(1, total + 1))
        with _PULSE.saying(f"0 of {total} designs") as say_stage:
            yield lambda: say_stage(f"{next(done)} of {total} designs")
        return
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty())
    with _PULSE.saying(None), bar:
        task = bar.add_task("designing", total=total)
        yield lambda: bar.advance(task)


def guarded(command: Callable[[], int]) -> int:
    """Run a command, and turn what can go wrong for a user into a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Greek name must not crash a console that lacks it
    try:
        with warnings.catch_warnings(), _PULSE.beating(lambda text: _console(stderr=True).print(literal(text))):
            warnings.showwarning = lambda message, *_args, **_keywords: warn(str(message))
            return int(command())
    except InputError as error:
        warn(str(error), "error")
        return Exit.BAD_INPUT
    except BrokenPipeError:
        raise  # click ends quietly on this
    except OSError as error:
        warn(describe_os_error(error), "error")
    except UnicodeEncodeError as error:
        text = shorten(as_typed(error.object))
        warn(f"{text} has letters that this locale lacks. Use a UTF-8 locale, or set PYTHONUTF8=1.", "error")
    except MemoryError:
        warn("the machine ran out of memory. Lower design.order, or the number of samples or points.", "error")
    except KeyboardInterrupt:
        warn("interrupted. Every file that was written is whole.", "error")
        return Exit.INTERRUPTED
    return Exit.SYSTEM
