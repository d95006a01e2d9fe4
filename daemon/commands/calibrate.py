"""`ductwatch calibrate`: a table of element gains from a recording of a reference signal."""

from pathlib import Path
from typing import Annotated

import typer

from ductwatch.adapters.display.update_text import print_result
from ductwatch.adapters.errors import UsageError, printable
from ductwatch.adapters.host.logs import configure_logging
from ductwatch.adapters.storage.atomic import refuse_existing
from ductwatch.adapters.tables.gains import write_gains
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.offline.calibrate import Beacon, gather, report_lines
from ductwatch.daemon.offline.files import FileReader, SkippedFrames
from ductwatch.daemon.options import (
    ConfigOption,
    FrequencyOption,
    HeightsOption,
    OriginOption,
    OverwriteOption,
    file_overrides,
)
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.solver.looks.calibration import BEACON_DOUBT, BEACON_RANGE_M

_UNSEEN = {
    False: "The errors leave out any mismatch of the splitter and its cables, and the antennas.",
    True: f"The errors allow {BEACON_DOUBT:.0%} for the beacon's height, and none for the draught.",
}


def command(
    file: Annotated[Path, typer.Argument(help="A recording (.frames or SigMF) of the reference.")],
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
) -> None:
    """Find each element's complex gain, for `array.gains_file`."""
    configure_logging("warning", "console")
    if not beacon and (range_m or height_m):
        raise UsageError("--range-m and --height-m place a beacon, so they need --beacon")
    if output.exists() and file.exists() and output.samefile(file):
        raise UsageError("--output names the recording itself")
    if not overwrite:
        advice = "choose another --output, or give --overwrite"
        refuse_existing(output, advice=advice, taken=Path.is_file)
    settings = load_settings(config, file_overrides(heights_m, frequency_hz, origin_height_m))
    # The configured table may be the one that is about to be made.
    array = settings.array.model_copy(update={"gains_file": None})
    completer = FrameCompleter(settings.model_copy(update={"array": array}))
    skipped = SkippedFrames([file])
    fill_in = completer.fill_in if beacon else lambda frame: frame
    placed = Beacon(range_m, height_m, array.draught_change_m) if beacon else None
    carriers = gather(skipped.usable(FileReader(settings).read(file), fill_in), source, placed)
    skipped.finish()
    found = [(carrier, carrier.solve()) for carrier in carriers]
    write_gains(
        output, [(carrier.frequency_hz, gains) for carrier, gains in found], replace=overwrite
    )
    lines = [line for carrier, gains in found for line in report_lines(carrier, gains)]
    lines += [_UNSEEN[beacon], f"Wrote {printable(str(output))}; name it in array.gains_file."]
    print_result("\n".join(lines))
