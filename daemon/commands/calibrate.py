"""`ductwatch calibrate`: a table of gains from a reference signal, or from passing ships."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ductwatch.adapters.display.update_text import print_result
from ductwatch.adapters.errors import UsageError, printable
from ductwatch.adapters.host.logs import configure_logging
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.adapters.storage.atomic import refuse_existing
from ductwatch.adapters.tables.gains import read_gains, write_gains
from ductwatch.daemon.config.settings import Settings, load_settings
from ductwatch.daemon.offline import calibrate_ships
from ductwatch.daemon.offline.calibrate import Beacon, gather, report_lines
from ductwatch.daemon.offline.files import FileReader, SkippedFrames, open_logs
from ductwatch.daemon.options import (
    ConfigOption,
    FrequencyOption,
    HeightsOption,
    NmeaOption,
    OriginOption,
    OverwriteOption,
    PhaseGroupsOption,
    file_overrides,
)
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.solver.looks.calibration import BEACON_DOUBT, BEACON_RANGE_M

_UNSEEN = {
    False: "The errors leave out any mismatch of the splitter and its cables, and the antennas.",
    True: f"The errors allow {BEACON_DOUBT:.0%} for the beacon's height, and none for the draught.",
}


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="A recording (.frames or SigMF) of the reference; or with --ships, any number.",
        ),
    ],
    output: Annotated[Path, typer.Option(metavar="FILE", help="The table to write.")] = Path(
        "gains.csv"
    ),
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="The reference, if there are other sources.")
    ] = None,
    beacon: Annotated[
        bool,
        typer.Option(
            "--beacon", help="It is a transmitter in sight, not a signal fed to every element."
        ),
    ] = False,
    range_m: Annotated[
        float | None,
        typer.Option(
            metavar="M", min=BEACON_RANGE_M[0], max=BEACON_RANGE_M[1], help="The beacon's range."
        ),
    ] = None,
    height_m: Annotated[
        float | None,
        typer.Option(metavar="M", min=0.1, max=100, help="The beacon's height above the sea."),
    ] = None,
    overwrite: OverwriteOption = False,
    config: ConfigOption = None,
    heights_m: HeightsOption = None,
    frequency_hz: FrequencyOption = None,
    origin_height_m: OriginOption = None,
    phase_groups: PhaseGroupsOption = None,
    ships: Annotated[
        bool,
        typer.Option(
            "--ships", help="Learn gains, places and shade from hours of ordinary traffic."
        ),
    ] = False,
    nmea: NmeaOption = None,
) -> None:
    """Find each element's gain and phase, and with --ships its place, for `array.gains_file`."""
    configure_logging("warning", "console")
    if not beacon and (range_m or height_m):
        raise UsageError("--range-m and --height-m place a beacon, so they need --beacon")
    if ships and (beacon or source):
        raise UsageError("--ships takes every source, so --beacon and --source have no use")
    if not ships and (files[1:] or nmea):
        raise UsageError("only --ships takes several recordings, or --nmea")
    if output.exists() and any(file.exists() and output.samefile(file) for file in files):
        raise UsageError("--output names the recording itself")
    if not overwrite:
        advice = "choose another --output, or give --overwrite"
        refuse_existing(output, advice=advice, taken=Path.is_file)
    overrides = file_overrides(heights_m, frequency_hz, origin_height_m, phase_groups)
    settings = load_settings(config, overrides)
    if ships:
        lines = _on_ships(files, nmea, settings, output, overwrite)
    else:
        placed = Beacon(range_m, height_m, settings.array.draught_change_m) if beacon else None
        lines = _on_reference(files[0], source, placed, settings, output, overwrite)
    lines.append(f"Wrote {printable(str(output))}; name it in array.gains_file.")
    print_result("\n".join(lines))


def _on_reference(
    file: Path,
    source: str | None,
    beacon: Beacon | None,
    settings: Settings,
    output: Path,
    overwrite: bool,
) -> list[str]:
    # The configured table may be the one that is about to be made.
    array = settings.array.model_copy(update={"gains_file": None})
    completer = FrameCompleter(settings.model_copy(update={"array": array}))
    skipped = SkippedFrames([file])

    def grouped(frame: Frame) -> Frame:
        return replace(frame, phase_groups=frame.phase_groups or array.phase_groups)

    frames = skipped.usable(
        FileReader(settings).read(file), completer.fill_in if beacon else grouped
    )
    carriers = gather(frames, source, beacon)
    skipped.finish()
    found = [(carrier, carrier.solve()) for carrier in carriers]
    write_gains(
        output, [(carrier.frequency_hz, gains) for carrier, gains in found], replace=overwrite
    )
    lines = [line for carrier, gains in found for line in report_lines(carrier, gains)]
    return [*lines, _UNSEEN[beacon is not None]]


def _on_ships(
    files: list[Path], nmea: list[Path] | None, settings: Settings, output: Path, overwrite: bool
) -> list[str]:
    played, skipped = open_logs(None, nmea, settings)[1], SkippedFrames(files)
    completer, reader = FrameCompleter(settings, played), FileReader(settings, thinned=True)
    old = read_gains(settings.array.gains_file) if settings.array.gains_file else None
    items = (item for file in files for item in reader.read(file))
    heard = calibrate_ships.hear_traffic(items, settings, completer, skipped)
    if played:
        played.finish(skipped.name)
    with closing(AtlasStore(settings.cache_dir, wait=True)) as atlases:
        table = calibrate_ships.learn_table(heard, settings, atlases, old)
    write_gains(output, table.bands, replace=overwrite, mounting=table.mounting)
    return list(calibrate_ships.report_lines(heard, table))
