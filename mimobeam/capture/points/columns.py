"""Which of a table's columns are ours, and what to tell a user whose table has other names."""

import json
import logging
import re
import shlex
from collections.abc import Collection, Mapping, Sequence

from beamformer import InputError

log = logging.getLogger("mimobeam")

Chosen = Mapping[str, str | int]  # the `columns` table: for our name, a heading or a place from 1

_MOST_SHOWN = 24

# Other people's names only ever make a suggestion: they tell neither the units nor the axes.
_LIKELY = {
    "frame": r"frame(id|idx|index|no|nr|num|number|count)?|numframe",
    "time_s": r"(t|time|timestamp|stamp)(s|sec|seconds|ms|us|ns)?",
    "x_m": r"(pos|point)?x(pos|coord)?(m|cm|mm)?",
    "y_m": r"(pos|point)?y(pos|coord)?(m|cm|mm)?",
    "z_m": r"(pos|point)?z(pos|coord)?(m|cm|mm)?",
    "range_m": r"(r|range|dist|distance)(m|cm|mm)?",
    "angle_deg": r"(az|azim|azimuth|angle|bearing)(deg|rad)?",
    "elevation_deg": r"(el|elev|elevation)(deg|rad)?",
    "velocity_m_s": r"(radial)?(v|vr|vel|velocity|speed|doppler|rangerate)(ms|mps)?",
    "snr_db": r"snr(db)?",
}
_NEEDS = "frame or time_s, and x_m and y_m, or range_m and angle_deg"


def words(heading: str) -> tuple[str, ...]:
    """Without case and punctuation, so that "Velocity (m/s)" is velocity_m_s."""
    return tuple(re.findall(r"[^\W_]+", heading.lower()))


def likely_name(heading: str) -> str | None:
    """The column of ours that a heading suggests."""
    letters = re.sub("[^a-z]", "", heading.lower())
    return next((name for name, form in _LIKELY.items() if re.fullmatch(form, letters)), None)


def find_columns(headings: Sequence[str], names: Collection[str], chosen: Chosen) -> dict[str, int]:
    """The index of each of `names` that the table has, under that name or as `chosen`."""
    found = {}
    for name, choice in chosen.items():
        if isinstance(choice, int):
            index = choice - 1 if choice <= len(headings) else None
        else:
            index = _index(headings, choice, name)
        if index is None:
            raise InputError(
                f"{_setting(name, choice)}, but it has no such column: {_listed(headings)}"
            )
        found[name] = index
    taken = set(found.values())
    for name in names:
        if name not in found and (index := _index(headings, name, name)) not in (None, *taken):
            assert index is not None
            found[name] = index
    return found


def check_point_columns(headings: Sequence[str], found: Mapping[str, int]) -> None:
    """Refuse a table that cannot be tracked, and point out a velocity that would go unused."""
    guesses: dict[str, str | int] = {}
    for index, heading in enumerate(headings):
        name = likely_name(heading)
        if name and name not in found and index not in found.values():
            guesses.setdefault(name, heading if headings.count(heading) == 1 else index + 1)
    if not _lacking(found):
        if "velocity_m_s" in guesses:
            option = _option("velocity_m_s", guesses["velocity_m_s"])
            log.warning("the points have no velocity_m_s; if it is in the table, add %s", option)
        return
    options = [_option(name, choice) for name, choice in guesses.items()]
    options += [f"--set 'columns.{name} = COLUMN'" for name in _lacking({*found, *guesses})]
    raise InputError(
        f"points need {_NEEDS}, but {_listed(headings)}.\n"
        "Say which is which, by heading or by number from 1, for example:\n"
        f"    {' '.join(options)}\n"
        "x is to the right and y ahead, in metres, seconds and degrees. "
        "For other units, add a factor as scale.KEY."
    )


def _lacking(names: Collection[str]) -> list[str]:
    """The fewest further columns that would do."""
    when = [] if "frame" in names or "time_s" in names else ["frame"]
    pairs = ("x_m", "y_m"), ("range_m", "angle_deg")
    return when + min(([name for name in pair if name not in names] for pair in pairs), key=len)


def _index(headings: Sequence[str], wanted: str, name: str) -> int | None:
    """An exact match comes first: a table may have Y for a place, and y for the year."""
    exact = [n for n, heading in enumerate(headings) if heading == wanted]
    places = exact or [n for n, each in enumerate(headings) if words(each) == words(wanted) != ()]
    if len(places) > 1:
        raise InputError(
            f"columns {places[0] + 1} and {places[1] + 1} are both called {wanted}; "
            f"choose one with {_option(name, places[0] + 1)}"
        )
    return places[0] if places else None


def _listed(headings: Sequence[str]) -> str:
    if not any(headings):
        return f"its {len(headings)} columns have no headings"
    shown = [f"{heading[:40]!r}" for heading in headings[:_MOST_SHOWN]]
    return f"its columns are {', '.join(shown)}{', …' * (len(headings) > _MOST_SHOWN)}"


def _setting(name: str, choice: str | int) -> str:
    return f"columns.{name} = {json.dumps(choice, ensure_ascii=False)}"


def _option(name: str, choice: str | int) -> str:
    return f"--set {shlex.quote(_setting(name, choice))}"
