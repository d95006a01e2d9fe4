"""An estimate beside the simulator's truth, for a terminal."""

import time

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ductwatch.adapters.display.update_text import describe_duct
from ductwatch.adapters.host.logs import printable
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.simulator import Air, Simulator
from ductwatch.daemon.simulation.scenario import describe_air
from ductwatch.solver.arrays import Floats

_ROWS = {
    "base_m": "base, m",
    "thickness_m": "thickness, m",
    "deficit_m_units": "deficit, M-units",
    "top_m": "top, m",
}
_PLOT_HEIGHTS_M = np.linspace(44, 0, 12)
_PLOT_M_UNITS = np.linspace(298, 348, 26)


def _elapsed_s(simulator: Simulator) -> float:
    return max(simulator.elapsed_s(time.time()), 0.0)


def comparison_lines(simulator: Simulator, update: Update) -> str:
    at_s = _elapsed_s(simulator)
    answer = describe_duct(update["duct"]) if update["duct"] else update["reason"]
    verdict = printable(f"{update['status']}, {update['estimator']}: {answer}")
    return f"{at_s:4.0f} s  true: {describe_air(simulator.air(at_s))}\n        {verdict}"


def comparison_screen(simulator: Simulator, update: Update | None) -> RenderableType:
    at_s = _elapsed_s(simulator)
    air, lie = simulator.air(at_s), simulator.voyage.lie(at_s)
    ship = (
        f"{at_s:.0f} s at sea   roll {lie.roll_deg:+5.1f} deg   pitch {lie.pitch_deg:+5.1f} deg   "
        f"heave {lie.mast_heave_m:+4.1f} m"
    )
    sides = Table.grid(padding=(0, 2))
    sides.add_row(_numbers(air, update), _plot(air, update))
    return Group(Text(ship), Text(), sides, _status(update))


def _numbers(air: Air, update: Update | None) -> Table:
    duct = update["duct"] if update else None
    table = Table("", "true", "estimate", "90 %", box=None, pad_edge=False, padding=(0, 1, 0, 0))
    for column, style in zip(table.columns[1:], ("green", "cyan", "dim"), strict=True):
        column.justify, column.style, column.min_width = "right", style, 8
    table.add_row("kind", air.kind, duct["kind"] if duct else "-", "")
    for key, label in _ROWS.items():
        value = duct.get(key) if duct else None
        interval = (duct["interval"] or {}).get(key) if duct else None
        table.add_row(
            label,
            f"{air.parameters[key]:.1f}",
            "-" if value is None else f"{value:.1f}",
            "{:.1f}-{:.1f}".format(*interval) if interval else "",
        )
    return table


def _plot(air: Air, update: Update | None) -> Text:
    def columns(m_units: Floats) -> list[int]:
        return [int(np.argmin(abs(_PLOT_M_UNITS - value))) for value in m_units]

    true, estimated = columns(air.profile(_PLOT_HEIGHTS_M)), [-1] * len(_PLOT_HEIGHTS_M)
    if update and (profile := update["profile"]):
        estimated = columns(np.interp(_PLOT_HEIGHTS_M, profile["height_m"], profile["m_units"]))
    marks = {
        (True, True): ("@", "bold"),
        (True, False): ("o", "green"),
        (False, True): ("x", "cyan"),
    }
    plot = Text(no_wrap=True)
    for height_m, at_true, at_estimate in zip(_PLOT_HEIGHTS_M, true, estimated, strict=True):
        plot.append(f"{height_m:2.0f} m|", "dim")
        for column in range(len(_PLOT_M_UNITS)):
            plot.append(*marks.get((column == at_true, column == at_estimate), (" ", "")))
        plot.append("\n")
    return plot + Text.assemble(
        "M: ", ("o true", "green"), "  ", ("x estimate", "cyan"), "  @ both"
    )


def _status(update: Update | None) -> Text:
    if update is None:
        return Text("Waiting for the daemon.")
    parts = [update["estimator"], f"{update['window']['frames']} frames"]
    if update["latency_s"] is not None:
        parts.append(f"latency {1e3 * update['latency_s']:.0f} ms")
    if motion := update["motion"]:
        parts.append(f"leftover lean {motion['leftover_lean_deg']:.2f} deg")
    notes = [printable(note) for note in (update["reason"], *update["warnings"]) if note]
    status = (update["status"], "bold green" if update["status"] == "ok" else "bold yellow")
    return Text.assemble(status, "  ", "\n".join([", ".join(parts), *notes]))
