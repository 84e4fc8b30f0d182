"""The commands, and how their errors reach the user."""

import os
import signal
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from v2g_cli import data, learning, solving, sweeps
from v2g_cli.flags import grouped
from v2g_cli.terminal import complain

app = typer.Typer(
    help="A vehicle-to-grid charging station: train agents, compare them with the proved optimum, and audit "
    "mechanisms. Each command's --help has examples.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "train": learning.train,
    "compare": sweeps.compare,
    "solve": solving.solve,
    "vcg": solving.vcg,
    "audit": sweeps.audit,
    "sample": data.sample,
    "import": data.import_days,
    "dataset": sweeps.dataset,
    "reproduce": sweeps.reproduce,
}
for name, command in _COMMANDS.items():
    app.command(name)(grouped(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"v2g-env {version('v2g-env')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    # The work is many small problems, for which more threads only cost. --jobs uses more cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def main() -> None:
    """Run the command. Bad input exits with 2, failed days with 1, and an interrupt with 130."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="v2g")
    except (ValueError, OSError, MemoryError) as error:
        complain(str(error) or "out of memory; use fewer days, cars or jobs")
        sys.exit(2)
