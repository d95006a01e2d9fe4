"""The `ductwatch` command. Each module of `commands` holds one `command` function."""

import importlib
import os
import pkgutil
import sys
import traceback
from collections import Counter
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from ductwatch.adapters.errors import InputError, UsageError
from ductwatch.adapters.host.logs import report_failure
from ductwatch.daemon import commands


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The parser keeps the last of a repeated option, and would not say so."""
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                report_failure(
                    f"ductwatch: {option.opts[0]} takes one value and is given {count} times; "
                    f"only the last is used, {values[option.name or '']}"
                )
        return super().parse_args(ctx, args)


def _show_version(asked: bool) -> None:
    if asked:
        print(version("ductwatch"))
        raise typer.Exit


def _root(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Estimate radio ducts over the sea from a vertical phased array."""


def build_app(only: str | None = None) -> typer.Typer:
    """The application. Where `only` names a command the others are not imported."""
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in [only] if only in names else names:
        module = importlib.import_module(f"{commands.__name__}.{name}")
        app.command(name, cls=_Command)(module.command)
    return app


def main() -> None:
    # Our matrices are too small to gain from threads. This must come before NumPy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="ductwatch")
    except (UsageError, InputError, OSError) as error:
        report_failure(f"ductwatch: {error}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except Exception:
        report_failure(traceback.format_exc())
        sys.exit(1)
