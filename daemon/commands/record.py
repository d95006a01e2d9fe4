from pathlib import Path
from typing import Annotated

import typer

from ductwatch.adapters.host.logs import configure_logging
from ductwatch.daemon.config.loading import load_settings
from ductwatch.daemon.options import ConfigOption
from ductwatch.daemon.receive.capture import capture
from ductwatch.daemon.service_options import FramesOption
from ductwatch.daemon.signals import stop_on_signals


def command(
    file: Annotated[Path, typer.Argument(help="The recording to make, such as noon.frames.")],
    frames: FramesOption = None,
    duration: Annotated[
        float | None, typer.Option(min=0.1, metavar="SECONDS", help="Stop after this long.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after this many frames.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Record the receivers' frames, until Ctrl-C. It can run beside the daemon."""
    stop = stop_on_signals()
    configure_logging()
    settings = load_settings(config, {"frames": frames or None})
    written, left_out = capture(settings, file, stop, duration_s=duration, max_frames=count)
    reasons = ", ".join(f"{number} {reason}" for reason, number in left_out.most_common())
    print(f"{file}: {written} frames" + (f"; left out: {reasons}" if reasons else ""))
