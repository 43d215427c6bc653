import resource
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given

from beamformer import InputError
from mimobeam import load_scenario
from mimobeam.settings.bundled import bundled
from mimobeam.settings.overrides import parse_overrides
from mimobeam.sources.loading import resolve
from tests.fuzzing import edited_bytes, edited_tree
from tests.support import refused

TEXT = bundled("scenarios")["paper"].read_text() + "# 3° off broadside, ±2½\n"
PAPER = load_scenario("paper")


def load(tmp_path, content):
    path = tmp_path / "paper.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(path)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    assert load(tmp_path, TEXT.replace("\n", line_end).encode(encoding)) == PAPER


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[dsp]", "[DSP]"),
        ("window", "Window"),
        ('"chebyshev"', '"Chebyshev"'),
        ('"ricean"', '"RICEAN"'),
        ("20000", "2e4"),
        ("window = 100", 'window = "100"'),
    ],
)
def test_other_spellings(tmp_path, old, new):
    assert load(tmp_path, TEXT.replace(old, new)) == PAPER


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("probability = 0.9", "probability = 0,9", r"line \d+: .*decimals with a point"),
        (
            "probability = 0.9",
            'probability = "0,9"',
            "beamformer.probability .*decimals with a point",
        ),
        ("window", "windw", "unknown key dsp.windw; did you mean window"),
        ("probability", "probabilty", "did you mean probability"),
        ("[target]", "[targt]", "did you mean target"),
        ("seed = 1", "window = 5", "did you mean dsp.window"),
        ('"chebyshev"', '"chebychev"', "did you mean chebyshev"),
        ('"chebyshev"', "“chebyshev”", "straight quotes"),
        ("window = 100", "window = 10.5", "dsp.window = 10.5: should be a whole number"),
        ("window = 100", "window = true", "dsp.window"),
        ("window = 100", "window = 1\nWINDOW = 2", "twice"),
        ("snr_db = 10", "snr_db = nan", "target.snr_db"),
        ("angle_deg = 30", "angle_deg = 130", "interferers.0.angle_deg"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, TEXT.replace(old, new))


def test_text_in_windows_1252_is_read_and_the_guess_is_shown(tmp_path, caplog):
    assert load(tmp_path, TEXT.replace(" = ", "\xa0= ").encode("cp1252")) == PAPER
    assert not caplog.text
    name = "Prüfung – 3° für 5 €"
    assert load(tmp_path, f'name = "{name}"\n{TEXT}'.encode("cp1252")).name == name
    assert f'Windows-1252, which gives "{name}"' in caplog.text
    with pytest.raises(InputError, match=r"name holds .* UTF-8"):  # its ü is no letter of 1252
        load(tmp_path, ('name = "Prüfung"\n' + TEXT).encode("cp850"))


def test_overrides():
    given = [
        "interferers[1].inr_db=-3",
        "Target.Mismatch=",
        "beamformer.method=TIGHT",
        "pulses=1e3",
    ]
    scenario = load_scenario("paper", parse_overrides(given))
    assert (scenario.interferers[1].inr_db, scenario.target.mismatch, scenario.pulses) == (
        -3,
        None,
        1000,
    )
    assert scenario.methods()["tight"].eta_tx == 0.93  # a shared argument survives the switch
    with pytest.raises(InputError, match="not an argument of chebyshev"):
        load_scenario("paper", {"beamformer.loading": 3})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("elements = 10", "elements = 100"), "limit of 4096"),
        (TEXT.replace("elements = 10", "elements = 1e9"), "512"),
        (TEXT.replace("window = 100", "window = 1e6"), "over the limit"),
        (TEXT + "[[jammers]]\nangle_deg = 1\ninr_db = 1\n" * 5000, "256"),
        ("a = " + "[" * 100_000, "nested deeper"),
        ("a." * 1_000_000 + "a = 1", "nested deeper"),
        ("#" * 2**24, "limit of 8 MiB"),
    ],
    ids=["channels", "elements", "window", "sources", "lists", "keys", "size"],
)
def test_limits_refuse_at_once_under_a_memory_cap(tmp_path, content, message):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))

    (tmp_path / "big.toml").write_text(content)
    assert message in refused("run", tmp_path / "big.toml", preexec_fn=cap)


@given(edited_bytes(TEXT.encode()))
def test_a_damaged_file_loads_or_is_refused(tmp_path_factory, content):
    with suppress(InputError):
        assert load(tmp_path_factory.getbasetemp(), content).methods()


@given(edited_tree(load_scenario("demo").table()))
def test_settings_that_resolve_survive_being_stored(table):
    with suppress(InputError):
        scenario = resolve(table, {}, Path())
        assert resolve(scenario.table(), {}, Path()).table() == scenario.table()
