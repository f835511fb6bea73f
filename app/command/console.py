"""What the command shows: stages with their times, tables and warnings. Only rank 0 speaks."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from app.command.failures import printable
from app.output.tables import Table

HEARTBEAT = 15.0  # seconds between the lines of a long stage, in a log

MESHING_ADVICE = (
    "A larger mesh.size or a smaller mesh.per_circle shortens meshing, and mesh.refine wins the "
    "detail back faster, on all ranks. A .msh file is only read and refined: lower mesh.refine."
)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader that has gone, such as `head`, must not cost the results."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class Terminal:
    """Standard output for results and progress, and standard error for warnings."""

    def __init__(self, speaks: bool, quiet: bool) -> None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="replace")
        self._speaks = speaks
        self._warned: set[str] = set()
        self._advised = False
        self._console = _Console(
            quiet=quiet or not speaks, markup=False, highlight=False, emoji=False
        )

    def say(self, text: str = "", style: str = "") -> None:
        self._console.print(Text(printable(text), style), soft_wrap=True)

    def warn(self, warnings: Iterable[str]) -> None:
        """Show each warning once."""
        for text in warnings:
            if self._speaks and text not in self._warned:
                print(printable(f"warning: {text}"), file=sys.stderr, flush=True)
            self._warned.add(text)

    def show(self, table: Table) -> None:
        """Print a table whole, however narrow the terminal: digits are never cut."""
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for index, heading in enumerate(table.headings):
            grid.add_column(Text(heading), justify="right" if index else "left", no_wrap=True)
        for row in table.rows:
            grid.add_row(*(Text(printable(cell)) for cell in row))
        self.say()
        self.say(table.title, "bold")
        size = self._console.size
        self._console.size = (10_000, size.height)
        self._console.print(grid)
        self._console.size = size
        if table.note:
            self.say(table.note)

    @contextlib.contextmanager
    def stage(self, label: str) -> Iterator[None]:
        """Show a spinner on a terminal, or a line now and then in a log; then the time taken."""
        start = time.perf_counter()
        # A dumb terminal, or a log with forced colours, cannot redraw a line.
        spins = self._console.is_interactive and sys.stdout.isatty()
        spinner = self._spinner(label) if spins else contextlib.nullcontext()
        with spinner, self._heartbeat(label, start, lines=not spins):
            yield
        self.say(f"  {label:<46} {time.perf_counter() - start:6.2f} s", "dim")

    @contextlib.contextmanager
    def _spinner(self, label: str) -> Iterator[None]:
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = (
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            TimeElapsedColumn(),
        )
        with Progress(*columns, console=self._console, transient=True) as progress:
            progress.add_task(label, total=None)
            yield

    @contextlib.contextmanager
    def _heartbeat(self, label: str, start: float, lines: bool) -> Iterator[None]:
        """Speak from a thread of its own, which gmsh lets run. Long meshing gets advice, once."""
        done = threading.Event()

        def beat() -> None:
            while not done.wait(HEARTBEAT):
                if lines:
                    self.say(f"  {label}: still at work after {time.perf_counter() - start:.0f} s")
                if "meshing" in label and not self._advised:
                    self._advised = True
                    self.say(f"  {MESHING_ADVICE}")

        threading.Thread(target=beat, daemon=True).start()
        try:
            yield
        finally:
            done.set()
