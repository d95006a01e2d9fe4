"""`ductwatch export`: a recording as SigMF."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from ductwatch.adapters.errors import printable
from ductwatch.adapters.host.logs import configure_logging
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.sigmf.writer import sigmf_paths, write_sigmf
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.offline.files import FileReader, SkippedFrames
from ductwatch.daemon.options import (
    ConfigOption,
    FrequencyOption,
    HeightsOption,
    OriginOption,
    OverwriteOption,
    PhaseGroupsOption,
    file_overrides,
)
from ductwatch.daemon.receive.completion import FrameCompleter


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Recordings or folders of them, joined in order."),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="NAME",
            help="NAME.sigmf is an archive; any other name gives .sigmf-meta and .sigmf-data.",
        ),
    ],
    overwrite: OverwriteOption = False,
    config: ConfigOption = None,
    heights_m: HeightsOption = None,
    phase_groups: PhaseGroupsOption = None,
    frequency_hz: FrequencyOption = None,
    origin_height_m: OriginOption = None,
) -> None:
    """Write a recording as SigMF, with everything that its frames hold."""
    configure_logging("warning", "console")
    overrides = file_overrides(heights_m, frequency_hz, origin_height_m, phase_groups)
    settings = load_settings(config, overrides)
    reader, completer, skipped = (
        FileReader(settings),
        FrameCompleter(settings),
        SkippedFrames(files),
    )

    def filled_in(frame: Frame) -> Frame:
        return completer.fill_in(frame, needs_heights=False)  # it is worth keeping without

    def frames() -> Iterator[Frame]:
        for file in files:
            yield from skipped.usable(reader.read(file), filled_in)
        skipped.finish()

    count = write_sigmf(output, frames(), overwrite=overwrite)
    written = " and ".join(map(str, sigmf_paths(output)))
    print(printable(f"{count} frame{'' if count == 1 else 's'} in {written}"))
