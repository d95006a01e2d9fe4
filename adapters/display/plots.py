"""Pictures of a profile and of coverage. matplotlib is an extra, imported only to draw."""

import importlib.util
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ductwatch.adapters.display.coverage import describe_radio, describe_reach
from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.host.logs import printable
from ductwatch.adapters.messages.update import Duct, ProfileTable, Update
from ductwatch.adapters.soundings import Sounding
from ductwatch.adapters.storage.atomic import atomic_write
from ductwatch.solver.profiles import standard_atmosphere, tabulated
from ductwatch.solver.propagation.coverage import Coverage, Zone

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")

# The dashboard's day colours. Blue against orange survives the common kinds of colour blindness.
_ESTIMATE, _SOUNDING, _GUIDE = "#1565c0", "#d9590b", "#6b7785"
_ZONES = {
    Zone.COVERED: ("#b7c6d4", "Covered"),
    Zone.EXTENDED: (_ESTIMATE, "Extended: covered only in this air"),
    Zone.HOLE: (_SOUNDING, "Hole: covered only in standard air"),
    Zone.UNCOVERED: ("#ffffff", "Not covered"),
}
_KINDS = {"trilinear": "Surface duct", "evaporation": "Evaporation duct", "none": "No duct"}
_LOSS_SPAN_DB = 25  # either side of the limit of cover


def check_picture_path(path: Path) -> None:
    """Refuse before the work is done what could not be drawn after it."""
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise UsageError(f"--plot: {path} must end in {', '.join(PICTURE_SUFFIXES)}")
    if not path.parent.is_dir():
        raise UsageError(f"--plot: there is no folder {path.parent}")
    if importlib.util.find_spec("matplotlib") is None:
        raise UsageError("--plot needs matplotlib: pip install 'ductwatch[plot]'")


@contextmanager
def picture(path: Path, width_in: float, height_in: float) -> Iterator["Figure"]:
    """A figure that replaces `path` once it is drawn. Dollar signs in its text are only text."""
    check_picture_path(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none"}):
        figure = Figure((width_in, height_in), dpi=130, layout="constrained")
        yield figure
        with atomic_write(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower())


def draw_profile(update: Update, path: Path, sounding: Sounding | None = None) -> None:
    """The estimate with its band, and a sounding shifted onto it; or why there is no estimate."""
    with picture(path, 6.4, 6.4) as figure:
        axes = figure.subplots()
        axes.set_title(_title(update))
        profile, duct = update["profile"], update["duct"]
        if update["status"] != "ok" or profile is None or duct is None:
            reason = textwrap.fill(printable(update["reason"] or ""), 50)
            axes.text(0.5, 0.5, reason, ha="center", va="center", transform=axes.transAxes)
            axes.set_axis_off()
            return
        _draw_estimate(axes, profile, duct)
        if sounding is not None:
            _draw_sounding(axes, profile, sounding)
        axes.set(xlabel="Modified refractivity M (M-units)", ylabel="Height (m)")
        axes.set_ylim(0, profile["height_m"][-1])
        axes.grid(alpha=0.3)
        figure.legend(loc="outside lower center", ncols=2, fontsize="small", frameon=False)


def _title(update: Update) -> str:
    duct = update["duct"]
    title = f"No estimate ({update['status']})"
    if update["status"] == "ok" and duct is not None:
        title = _KINDS[duct["kind"]]
        if duct["probability"]:
            chance = duct["probability"][duct["kind"]]
            title += ", probability " + ("over 99%" if chance > 0.99 else f"{chance:.0%}")
    when = datetime.fromtimestamp(update["time"], UTC) if update["time"] else None
    return f"{title}\n{update['estimator']}" + (f", {when:%Y-%m-%d %H:%M:%S} UTC" if when else "")


def _draw_estimate(axes: "Axes", profile: ProfileTable, duct: Duct) -> None:
    height_m = np.array(profile["height_m"])
    axes.plot(profile["m_units"], height_m, color=_ESTIMATE, lw=2, label="Estimate", zorder=3)
    if "low" in profile:
        band = profile["low"], profile["high"]
        axes.fill_betweenx(height_m, *band, color=_ESTIMATE, alpha=0.2, lw=0, label="90 % band")
    standard = standard_atmosphere(height_m)
    axes.plot(standard, height_m, "--", color=_GUIDE, lw=1, label="Standard atmosphere")
    if top_m := duct["top_m"] or duct["evaporation_height_m"]:
        axes.axhline(top_m, color=_GUIDE, ls=":", label=f"Top of the duct, {top_m:.1f} m")


def _draw_sounding(axes: "Axes", profile: ProfileTable, sounding: Sounding) -> None:
    top_m, name = profile["height_m"][-1], textwrap.shorten(printable(sounding.name), 60)
    shift = sounding.shift_onto(tabulated(profile["height_m"], profile["m_units"]), top_m)
    if shift is None:
        span = f"{sounding.height_m[0]:g} to {sounding.height_m[-1]:g} m"
        axes.plot([], [], " ", label=f"Sounding {name}\nnot drawn: it covers {span}")
        return
    levels = int(np.sum(sounding.height_m <= top_m))
    height_m = np.append(sounding.height_m[:levels], min(top_m, sounding.height_m[-1]))
    axes.plot(
        np.interp(height_m, sounding.height_m, sounding.m_units) + shift,
        height_m,
        "o-",
        color=_SOUNDING,
        ms=4,
        markevery=slice(levels),
        label=f"Sounding {name}\nshifted by {shift:+.1f} M-units",
    )


def draw_coverage(coverage: Coverage, path: Path, air: str, caveats: str) -> None:
    """What changes, above the loss in this `air` and in the standard atmosphere."""
    with picture(path, 10, 8.5) as figure:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        panels = figure.subplot_mosaic("zz;ps", height_ratios=(3, 2))
        view, limit_db = coverage.view, coverage.limit_db
        extent = (0.0, view.max_range_m / 1e3, 0.0, view.max_height_m)
        colours = ListedColormap([_ZONES[zone][0] for zone in Zone])
        changes = panels["z"].imshow(coverage.zones, colours, origin="lower", extent=extent)
        changes.set(clim=(-0.5, len(Zone) - 0.5), interpolation="nearest")
        panels["z"].set_title(textwrap.fill(describe_reach(coverage), 120), fontsize="medium")
        panels["z"].legend(
            handles=[Patch(fc=fill, ec=_GUIDE, label=label) for fill, label in _ZONES.values()],
            loc="upper center",
            bbox_to_anchor=(0.5, -0.12),
            ncols=len(Zone),
            frameon=False,
            fontsize="small",
        )
        for key, loss, title in (
            ("p", coverage.present, "This air"),
            ("s", coverage.standard, "Standard atmosphere"),
        ):
            image = panels[key].imshow(loss.cells_db, "viridis_r", origin="lower", extent=extent)
            image.set_clim(limit_db - _LOSS_SPAN_DB, limit_db + _LOSS_SPAN_DB)
            panels[key].set_title(title, fontsize="medium")
        scale = figure.colorbar(image, ax=panels["s"], extend="both")
        scale.set_label(f"One-way loss (dB); covered up to {limit_db:.0f}")
        scale.ax.axhline(limit_db, color="white")
        for axes in panels.values():
            axes.set(aspect="auto", xlabel="Range (km)", ylabel="Height (m)")
        figure.suptitle(f"{printable(air)}\n{describe_radio(coverage)}")
        figure.supxlabel(textwrap.fill(caveats, 160), fontsize="small", color=_GUIDE)
