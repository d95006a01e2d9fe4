"""`ductwatch atlas`: build ahead of time what `refined` would otherwise build on demand."""

from contextlib import closing
from typing import Annotated

import typer

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.host.logs import configure_logging
from ductwatch.adapters.storage.atlas_file import atlas_path
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.options import (
    ArrayHeightsOption,
    ConfigOption,
    array_settings,
    check_frequency,
)
from ductwatch.solver.estimation.bands import band_frequency_hz, submerged


def command(
    frequencies_hz: Annotated[
        list[float], typer.Argument(metavar="HZ...", help="The carriers, such as 3e9 9.41e9.")
    ],
    config: ConfigOption = None,
    heights_m: ArrayHeightsOption = None,
) -> None:
    """Build the atlases for these carriers, unless they are there, and print their paths."""
    configure_logging("warning", "console")
    settings, heights = array_settings(config, heights_m)
    top_m = float(submerged(heights, settings.array.draught_change_m).max())
    bands_hz = [band_frequency_hz(check_frequency(hz, "HZ")) for hz in frequencies_hz]
    with closing(AtlasStore(settings.cache_dir, wait=True)) as atlases:
        for frequency_hz in dict.fromkeys(bands_hz):
            for fine in (False, True):
                spec = settings.options.atlas_spec(frequency_hz, top_m, fine=fine)
                atlases.entries(spec)
                if atlases.counts["unsaved"]:
                    raise InputError(f"cannot write to {atlases.folder}; set cache_dir")
                print(atlas_path(atlases.folder, spec))
