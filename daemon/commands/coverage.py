"""`ductwatch coverage`: what the air does to the ship's own radar or radio."""

import json
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from ductwatch.adapters import coverage_report as report
from ductwatch.adapters.display.plots import check_picture_path, draw_coverage
from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.host.logs import printable
from ductwatch.adapters.messages.saved_update import fetch_estimate, read_estimate
from ductwatch.adapters.soundings import read_sounding
from ductwatch.adapters.zeromq.sockets import host_and_port
from ductwatch.daemon.config.coverage import RadioSettings
from ductwatch.daemon.config.loading import load_settings
from ductwatch.daemon.options import ConfigOption, JsonOption
from ductwatch.daemon.simulation.scenario import DUCT_FORMS, describe_air, parse_air
from ductwatch.solver.profiles import Profile, standard_atmosphere
from ductwatch.solver.propagation.coverage import Coverage
from ductwatch.solver.propagation.loss import propagation_loss


def _air(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The air (one of these)")


def _setting(name: str, metavar: str) -> Any:
    field = RadioSettings.model_fields[name]
    default = field.default if isinstance(field.default, str) else f"{field.default:g}"
    text = f"{field.description} Default: {default}.".replace("`", "")
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The radar or radio")


def command(
    update: Annotated[
        Path | None, _air("FILE", "An update saved from --json; of several, the last.")
    ] = None,
    sounding: Annotated[Path | None, _air("FILE", "A sounding, or a table of M.")] = None,
    duct: Annotated[str | None, _air("DUCT", f"{DUCT_FORMS}.")] = None,
    http: Annotated[
        str | None, _air("HOST:PORT", "A running daemon. Without any of these, the configured one.")
    ] = None,
    frequency_hz: Annotated[float | None, _setting("frequency_hz", "HZ")] = None,
    antenna_height_m: Annotated[float | None, _setting("antenna_height_m", "M")] = None,
    beamwidth_deg: Annotated[float | None, _setting("beamwidth_deg", "DEG")] = None,
    elevation_deg: Annotated[float | None, _setting("elevation_deg", "DEG")] = None,
    polarisation: Annotated[str | None, _setting("polarisation", "NAME")] = None,
    free_space_range_m: Annotated[float | None, _setting("free_space_range_m", "M")] = None,
    target_height_m: Annotated[float | None, _setting("target_height_m", "M")] = None,
    max_range_m: Annotated[float | None, _setting("max_range_m", "M")] = None,
    max_height_m: Annotated[float | None, _setting("max_height_m", "M")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the diagram (.png, .svg or .pdf), replacing FILE."),
    ] = None,
    as_json: JsonOption = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, one cell to a row.")] = False,
    config: ConfigOption = None,
) -> None:
    """Compute propagation loss over range and height, beside the standard atmosphere."""
    flags = locals()  # each setting of the section has a flag of its name
    overrides = {f"coverage.{name}": flags[name] for name in RadioSettings.model_fields}
    settings = load_settings(config, overrides | {"http": http})
    if sum(each is not None for each in (update, sounding, duct, http)) > 1:
        raise UsageError("give only one of --update, --sounding, --duct and --http")
    if as_json and as_csv:
        raise UsageError("give only one of --json and --csv")
    if plot is not None:
        check_picture_path(plot)

    caveats = [report.LEFT_OUT]
    if sounding is not None:
        measured = read_sounding(sounding)
        profile, air = measured.profile, f"Sounding {printable(measured.name)}"
        caveats += measured.notes
    elif duct is not None:
        given = parse_air("--duct", duct)
        profile, air = given.profile, f"Given: {describe_air(given)}"
    else:
        address = host_and_port(settings.http)
        estimate = read_estimate(update) if update else fetch_estimate(*address, time.time())
        profile, air = estimate.profile, estimate.title
        caveats.append(report.UNSEEN)

    coverage = _compute(profile, settings.coverage)
    if plot is not None:
        draw_coverage(coverage, plot, air, " ".join(caveats))
    if as_json:
        print(json.dumps(report.coverage_map(coverage), allow_nan=False))
    elif as_csv:
        report.write_csv(coverage, sys.stdout)
    else:
        print(air, report.describe_radio(coverage), report.describe_reach(coverage), sep="\n")
    print(*caveats, sep="\n", file=sys.stderr)


def _compute(profile: Profile, settings: RadioSettings) -> Coverage:
    radio, view, console = settings.radio, settings.view, Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Computing coverage", total=2 * view.columns)
        present, standard = (
            propagation_loss(air, radio, view, after_column=lambda: progress.advance(task))
            for air in (profile, standard_atmosphere)
        )
    return Coverage(radio, view, settings.free_space_range_m, present, standard)
