"""`ductwatch coverage`: what the air does to the ship's own radar or radio."""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from ductwatch.adapters.display import coverage as report
from ductwatch.adapters.display.plots import check_picture_path, draw_coverage
from ductwatch.adapters.errors import UsageError, printable
from ductwatch.adapters.messages.saved_update import MAX_WAVE_RMS_M, fetch_estimate, read_estimate
from ductwatch.adapters.soundings import read_sounding
from ductwatch.adapters.zeromq.sockets import host_and_port
from ductwatch.daemon.config.service import RadioSettings
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.options import ConfigOption, JsonOption
from ductwatch.daemon.simulation.scenario import DUCT_FORMS, describe_air, parse_air
from ductwatch.solver.propagation.coverage import Conditions, Coverage, compute_coverage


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
    wave_rms_m: Annotated[
        float | None,
        typer.Option(
            metavar="M",
            help="The sea's rms height, a quarter of the significant wave height. "
            "Default: the estimate's, or else a smooth sea.",
        ),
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
    if wave_rms_m is not None and not 0 <= wave_rms_m <= MAX_WAVE_RMS_M:
        raise UsageError(f"--wave-rms-m must be from 0 to {MAX_WAVE_RMS_M:g}")
    if plot is not None:
        check_picture_path(plot)

    notes: list[str] = []
    warnings: list[str] = []
    if sounding is not None:
        measured = read_sounding(sounding)
        conditions, air = Conditions(measured.profile), f"Sounding {printable(measured.name)}"
        notes += measured.notes
    elif duct is not None:
        given = parse_air("--duct", duct)
        conditions, air = Conditions(given.profile), f"Given: {describe_air(given)}"
    else:
        address = host_and_port(settings.http)
        estimate = read_estimate(update) if update else fetch_estimate(*address, time.time())
        conditions, air, warnings = estimate.conditions, estimate.title, estimate.warnings
    if wave_rms_m is not None:
        conditions = replace(conditions, wave_rms_m=wave_rms_m)
    elif not conditions.wave_rms_m:
        notes.append("Give --wave-rms-m to allow for waves.")

    coverage = _compute(conditions, settings.coverage)
    caveats = report.caveats(coverage, estimated=sounding is None and duct is None) + notes
    warned = [f"Warning: {warning}" for warning in warnings]
    if plot is not None:
        draw_coverage(coverage, plot, air, " ".join(caveats), warned)
    if as_json:
        print(json.dumps(report.coverage_map(coverage, warnings), allow_nan=False))
    elif as_csv:
        report.write_csv(coverage, sys.stdout)
    else:
        print(air, report.describe_radio(coverage), report.describe_reach(coverage), sep="\n")
    # In words a warning is part of the result, and must go wherever the range goes.
    for line in warned:
        print(line, file=sys.stderr if as_json or as_csv else sys.stdout)
    print(*caveats, sep="\n", file=sys.stderr)


def _compute(conditions: Conditions, settings: RadioSettings) -> Coverage:
    console, columns = Console(stderr=True), conditions.marches * settings.view.columns
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Computing coverage", total=columns)
        return compute_coverage(conditions, settings.threshold, lambda: progress.advance(task))
