"""Progress on standard error: a bar on a terminal, and a plain line now and then in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

import typer

SECONDS_BETWEEN_LINES = 10.0


def say(message: str) -> None:
    typer.echo(message, err=True)


def announce_compiling() -> None:
    say("Compiling the solver with Numba. This can take a minute, and is done only once.")


@contextmanager
def progress(label: str, total: float, unit: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the amount done. Its first call marks where the work starts."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console = Console(stderr=True)
    columns = BarColumn(), TextColumn("{task.description}", markup=False)
    bar = Progress(*columns, console=console, disable=not console.is_terminal)
    task = bar.add_task(label, total=total)
    start: tuple[float, float] | None = None
    next_line = 0.0

    def advance(done: float) -> None:
        nonlocal start, next_line
        now = monotonic()
        if start is None:
            start = now, done
            bar.start()
        text = f"{label}: {done:.4g} of {total:g} {unit}"
        if start[1] < done < total:
            left = (now - start[0]) * (total - done) / (done - start[1])
            text += f", about {timedelta(seconds=round(min(left, 1e9)))} left"
        bar.update(task, completed=done, description=text)
        if bar.disable and (now >= next_line or done == total):
            say(text)
            next_line = now + SECONDS_BETWEEN_LINES

    try:
        yield advance
    finally:
        if not bar.disable:
            bar.stop()
