"""What a program written against a release may use is still there, and means the same."""

from importlib import import_module

import numpy as np
import pytest

from tests.compatibility import results, surface
from tests.compatibility.releases import RECORDINGS, RELEASES, golden

OPTIONAL = ("VAR_POSITIONAL", "VAR_KEYWORD")

each_release = pytest.mark.parametrize("release", RELEASES)


@each_release
def test_every_name_and_attribute_exists(release):
    now = surface.attributes()
    assert not golden(release, "attributes").keys() - now.keys()
    lost = {name: set(old) - set(now[name]) for name, old in golden(release, "attributes").items()}
    assert not {name: members for name, members in lost.items() if members}


def test_every_import_that_the_manual_showed_still_works():
    for module, names in golden("0.2", "imports").items():
        assert not [name for name in names if not hasattr(import_module(module), name)], module


@each_release
def test_every_call_still_binds(release):
    now = surface.signatures()
    for name, old in golden(release, "signatures").items():
        new = {p[0]: (place, *p[1:]) for place, p in enumerate(now[name])}
        for place, (parameter, kind, default) in enumerate(old):
            assert parameter in new, name
            new_place, new_kind, new_default = new.pop(parameter)
            assert kind == "KEYWORD_ONLY" or (new_place, new_kind) == (place, kind), name
            assert default in (None, new_default), (name, parameter)
        assert all(default or kind in OPTIONAL for _, kind, default in new.values()), name


def assert_no_stricter(name, old, new):
    assert new["required"] <= old["required"], name
    assert set(old.get("choices", ())) <= set(new.get("choices") or old.get("choices", ())), name
    assert old["default"] in (None, new["default"]), name
    assert old.get("flag") == new.get("flag"), name
    if old.get("choices") and "maxLength" in new:  # a choice has become any name
        old = old | {"maxLength": max(len(str(choice)) for choice in old["choices"])}
    for bound in new.keys() & surface.BOUNDS.keys():
        assert bound in old, (name, bound)
        assert surface.BOUNDS[bound](old[bound], new[bound]) == new[bound], (name, bound)


@each_release
def test_every_command_line_still_parses(release):
    now = surface.commands()
    for command, options in golden(release, "commands").items():
        for word, old in options.items():
            assert_no_stricter(f"{command} {word}", old, now[command][word])
        assert not [
            word for word in now[command].keys() - options if now[command][word]["required"]
        ]


@each_release
def test_every_key_takes_the_values_that_it_took(release):
    now, then = surface.keys(), golden(release, "keys")
    for key, old in then.items():
        assert_no_stricter(key, old, now[key])
    tables = {key.rpartition(".")[0] for key in then}
    added = {key: new for key, new in now.items() if key not in then}
    assert not [k for k, new in added.items() if new["required"] and k.rpartition(".")[0] in tables]


@each_release
def test_every_export_holds_what_it_held(release, tmp_path):
    now = results.exports(RECORDINGS[release], tmp_path)
    for ending, old in golden(release, "exports").items():
        for key, held in old.items():
            if str(held).startswith("[("):  # a table's type and shape: new columns come last
                columns, _, shape = held.partition("][")
                assert now[ending][key].startswith(columns), key
                assert now[ending][key].endswith(f"][{shape}"), key
            else:
                assert now[ending].get(key) == held, key


@pytest.mark.parametrize("name", results.SCENARIOS)
def test_a_bundled_scenario_gives_the_same_settings_samples_and_weights(name):
    then, now = golden("0.1", "scenarios")[name], results.outcome(name)
    assert now["table"] == then.pop("table")  # no new key, which release 0.1 would refuse
    np.testing.assert_allclose(now["samples"], then.pop("samples"), rtol=1e-11, atol=1e-9)
    for method, old in then.items():
        assert now[method]["pulse"] == old["pulse"]
        rounding = 1e-3 if old["sweeps"] > 100 else 1e-7  # a slow descent amplifies it
        for key, error in ("weights", rounding), ("sinr_db", 10 * rounding):
            np.testing.assert_allclose(now[method][key], old[key], error, error, err_msg=method)


@pytest.mark.parametrize("name", golden("0.2", "scenarios"))
def test_a_bundled_scenario_of_the_second_release_gives_the_same_settings_and_samples(name):
    then, now = golden("0.2", "scenarios")[name], results.simulated(name)
    assert (now["table"], now["dtype"]) == (then["table"], then["dtype"])
    rounding = 1e-4 if then["dtype"] == "complex64" else 1e-9
    np.testing.assert_allclose(now["samples"], then["samples"], rounding, rounding)


def test_stored_points_tracks_and_commands_open_as_they_were():
    now, then = results.stored(RECORDINGS["0.2"]), golden("0.2", "stored")
    np.testing.assert_equal({key: now[key] for key in then}, then)
