import os
import tracemalloc
from pathlib import Path

import pytest

from ductwatch.adapters.errors import UsageError
from ductwatch.daemon.config.settings import MAX_CONFIG_BYTES, Settings, load_settings
from ductwatch.daemon.config.values import list_settings, variable_name


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "ship.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return save


def refusal(config=None, overrides=None):
    with pytest.raises(UsageError) as caught:
        load_settings(config, overrides or {})
    return str(caught.value)


def test_nothing_given_means_the_defaults(saved):
    assert load_settings(None) == load_settings(saved(""), {"estimator": None}) == Settings()


def test_flags_beat_variables_which_beat_the_file(saved, monkeypatch):
    config = saved("[window]\nmax_age_s = 1\nmax_looks = 1\nstale_after_s = 1")
    monkeypatch.setenv("DUCTWATCH_WINDOW_MAX_LOOKS", "2")
    monkeypatch.setenv("DUCTWATCH_WINDOW__STALE_AFTER_S", "2")
    window = load_settings(config, {"window.stale_after_s": 3, "window.max_looks": None}).window
    assert (window.max_age_s, window.max_looks, window.stale_after_s) == (1, 2, 3)


def test_a_variable_can_name_the_file(saved, monkeypatch):
    monkeypatch.setenv("DUCTWATCH_CONFIG", str(saved('estimator = "alg1"')))
    monkeypatch.setenv("DUCTWATCH_ESTIMATOR", "")
    assert load_settings(None).estimator == "alg1"


def test_no_two_settings_share_a_variable():
    names = [*list_settings(Settings), "config"]
    assert len({variable_name(name) for name in names}) == len(names)


@pytest.mark.parametrize("typed", ["2,9.5", " 2 9.5 ", "[2, 9.5]", "(2; 9.5)", '["2", "9.5",]'])
def test_lists_are_read_as_people_type_them(monkeypatch, typed):
    monkeypatch.setenv("DUCTWATCH_BOUNDS_BASE_M", typed)
    assert load_settings(None).bounds.base_m == (2, 9.5)


@pytest.mark.parametrize("typed", ["1,5; 2,5; 3,5; 4,5", "1,5 2,5 3,5 4,5 5,5 6,5 7,5 8,5"])
def test_decimal_commas_in_a_list_are_not_misread(monkeypatch, typed):
    monkeypatch.setenv("DUCTWATCH_ARRAY_HEIGHTS_M", typed)
    assert "array.heights_m[1] (from DUCTWATCH_ARRAY_HEIGHTS_M): should be a valid num" in refusal()


def test_words_may_come_in_any_case(monkeypatch):
    monkeypatch.setenv("DUCTWATCH_RECORDING_ENABLED", "Yes ")
    settings = load_settings(None, {"estimator": "ALG2", "kinds": "None, Trilinear"})
    assert (settings.estimator, settings.kinds) == ("alg2", ("none", "trilinear"))
    assert settings.recording.enabled


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_from_windows_is_read(saved, encoding):
    config = saved("# 5° aft\r\n[window]\r\nmax_looks = 7\r\n", encoding)
    assert load_settings(config).window.max_looks == 7


def test_paths_in_a_file_start_from_that_file(saved, tmp_path, monkeypatch):
    saved('cache_dir = "~/atlases"\n[array]\ngains_file = "gains.csv"')
    monkeypatch.setenv("HOME", "/home/eto")
    monkeypatch.chdir(tmp_path.parent)
    settings = load_settings(Path(tmp_path.name) / "ship.toml", {"state_dir": "here"})
    assert settings.array.gains_file == tmp_path / "gains.csv"
    assert settings.cache_dir == Path("/home/eto/atlases")
    assert settings.state_dir == Path("here")


@pytest.mark.parametrize(
    ("text", "name", "problem"),
    [
        ("[window]\nmax_age = 3", "window.max_age", "did you mean window.max_age_s?"),
        ("[windwo]\nmax_looks = 3", "windwo", "did you mean window?"),
        ("max_looks = 3", "max_looks", "did you mean window.max_looks?"),
        ("[window]\nestimator = 'alg2'", "window.estimator", "above the first [section]"),
        ("window = 3", "window", "write [window]"),
        ("[window]\nmax_age_s = true", "window.max_age_s", "cannot be true"),
        ("[bounds]\nbase_m = [false, 9]", "bounds.base_m[0]", "cannot be false"),
        ("[window]\nmax_looks = 2.5", "window.max_looks", "integer"),
        ("[window]\nmax_age_s = -1", "window.max_age_s", "greater than 0 (given -1)"),
        ("[window]\nmax_age_s = nan", "window.max_age_s", "finite"),
        ("[bounds]\nbase_m = [9, 2]", "bounds.base_m", "low < high"),
        ("estimator = 'best'", "estimator", "'alg1', 'alg2' or 'refined'"),
        ("kinds = ['surface']", "kinds[0]", "'evaporation'"),
        ("state_dir = ''", "state_dir", "not a path"),
    ],
)
def test_a_wrong_setting_is_named_with_its_file(saved, text, name, problem):
    config = saved(text)
    message = refusal(config)
    assert message.startswith(f"{name} (from {config}): ")
    assert problem in message
    assert "\n" not in message


def test_every_wrong_value_is_reported_with_its_own_origin(saved, monkeypatch):
    monkeypatch.setenv("DUCTWATCH_WINDOW_MAX_LOOKS", "many")
    config = saved("[window]\nmax_age_s = 0\nmax_looks = 3")
    message = refusal(config, {"estimator": "best"})
    assert f"window.max_age_s (from {config})" in message
    assert "window.max_looks (from DUCTWATCH_WINDOW_MAX_LOOKS)" in message
    assert "estimator (from the command line)" in message


def test_an_unknown_variable_is_refused(monkeypatch):
    monkeypatch.setenv("DUCTWATCH_WINDOW_MAXAGE", "3")
    assert refusal().startswith("DUCTWATCH_WINDOW_MAXAGE")
    assert "did you mean DUCTWATCH_WINDOW_MAX_AGE_S?" in refusal()


def test_two_spellings_of_a_variable_must_agree(monkeypatch):
    monkeypatch.setenv("DUCTWATCH_WINDOW_MAX_LOOKS", "3")
    monkeypatch.setenv("DUCTWATCH_WINDOW__MAX_LOOKS", "4")
    assert "different values" in refusal()


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("estimator = alg2", "put text in quotes"),
        ("estimator = \u201calg2\u201d", "straight quotes"),
        ("window.max_age_s = 1,5", "with a point"),
        ("recording.enabled = True", "true or false"),
        (r'state_dir = "C:\data"', "single quotes"),
    ],
)
def test_bad_toml_gets_the_line_and_the_cause(saved, line, advice):
    message = refusal(saved(f"# ship\n{line}\n"))
    assert "line 2" in message
    assert advice in message


def test_a_missing_file_is_bad_usage(tmp_path):
    assert "none.toml: No such file" in refusal(tmp_path / "none.toml")


MONSTERS = {
    "nested": ("kinds = " + "[" * 600 + "]" * 600, "nested too deeply"),
    "nested tables": ("a = " + "{a=" * 600 + "1" + "}" * 600, "nested too deeply"),
    "nested in text": ('transmitters = "' + "[" * 5000 + '"', "neither JSON nor a TOML value"),
    "digits": ("draws = " + "1" * 4400, "an integer of thousands of digits"),
    "hexadecimal": ("draws = 0x" + "f" * 4400, "given a value too large to show"),
    "dotted key": ("\na" + ".a" * 60_000 + " = 1", "line 2 has a key of over 32 parts"),
    "quoted header": ("[a" + """ . "\\"" . 'b c'""" * 5000 + "]", "a key of over 32 parts"),
    "long key": ("a" * 100_000 + " = 1", "aaa... (from"),
    "many keys": ("".join(f"k{number}=1\n" for number in range(10_000)), "and more"),
    "many values": ("frames = [" + "'a'," * 5000 + "]", "and more"),
    "large": ("#" * (MAX_CONFIG_BYTES + 1), "at most 128 kB"),
}


@pytest.mark.parametrize("name", MONSTERS)
def test_a_monstrous_file_is_refused_in_few_words_and_little_memory(saved, name):
    text, cause = MONSTERS[name]
    config = saved(text)
    tracemalloc.start()
    try:
        message = refusal(config)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert cause in message
    assert str(config) in message
    assert len(message.replace(str(config), "")) < 2000


def test_a_thousand_transmitters_fit_in_a_file(saved):
    entry = (
        '[[transmitters]]\nname = "buoy {}"\nlatitude_deg = 36.12345\nlongitude_deg = 18.12345\n'
    )
    config = saved("".join(map(entry.format, range(1000))))
    assert len(load_settings(config).transmitters) == 1000


def test_a_pipe_is_read_once_and_is_not_then_taken_for_an_empty_file():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb"):
        with os.fdopen(writing, "wb") as pipe:
            pipe.write(b"draws = 7")
        assert load_settings(Path(f"/dev/fd/{reading}")).draws == 7
        assert "it is a pipe" in refusal(Path(f"/dev/fd/{reading}"))
