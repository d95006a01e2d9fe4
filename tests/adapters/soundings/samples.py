"""One made-up ascent in each format, and a table of M."""

from pathlib import Path

FOLDER = Path(__file__).parents[2] / "fixtures" / "soundings"
SPC, WYOMING, WEATHER, M_TABLE = (
    FOLDER / name for name in ("spc.txt", "wyoming.txt", "weather.csv", "m.csv")
)
