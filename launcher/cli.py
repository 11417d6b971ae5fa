"""The `swingwatch` command."""

import atexit
import errno
import gc
import io
import os
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from launcher import commands
from swingwatch.errors import InputError
from swingwatch.version import VERSION


def build() -> typer.Typer:
    """Each module of `launcher.commands` has a function of its own name, which is that command."""
    app = typer.Typer(
        help="Tells a control room what the generators will do in the next ten seconds.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_common_options)
    for module in iter_modules(commands.__path__):
        app.command(module.name)(getattr(import_module(f"{commands.__name__}.{module.name}"), module.name))
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"swingwatch {VERSION}")
        raise typer.Exit


def _common_options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """They come before the command."""


def main() -> None:
    # The matrices are small: BLAS threads would only spin, and take the core that an alarm needs.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    # NumPy, SciPy and Numba leave so many objects that collecting at the default rate costs a twentieth of a replay.
    gc.set_threshold(20_000, 20, 20)
    atexit.register(gc.freeze)  # Or the exit would spend a fifth of a second on them.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A legacy code page, as in a pipe on Windows, lacks λ.
    try:
        build()(prog_name="swingwatch")
    except InputError as error:
        print(f"swingwatch: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        # A write that fails, unlike an open, does not say which file it was.
        if error.filename is None and error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        print(f"swingwatch: {error.filename or 'the output is incomplete'}: {error.strerror}", file=sys.stderr)
        sys.exit(2)
