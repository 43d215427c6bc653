"""A number for each stage whose results have been corrected, so that old results can be told."""

from collections.abc import Mapping

# Whoever corrects a stage's results adds one to its number, once in a release. The stages are
# "detector", "tracker", "following" (how a beam takes its aim from a track) and each beamformer by
# name. One that is not listed is at 1. The front end is not a stage: a recording holds its output.
REVISIONS = {"detector": 2, "tracker": 2, "selfcal": 3}
AIMING = {"detector", "tracker", "following"}  # the stages that move a beam that follows

_SUBJECTS = {"detector": "the detector", "tracker": "the tracker", "following": "following a track"}
_KEY = "revision of "  # in a recording's environment
_BEFORE_THEY_WERE_STORED = {"0.1.0": {}, "0.2.0": {"selfcal": 2}}


def subject(stage: str) -> str:
    """A stage, as a sentence names it."""
    return _SUBJECTS.get(stage, stage)


def stored() -> dict[str, str]:
    """Today's revisions, as entries of a recording's environment."""
    return {_KEY + stage: str(number) for stage, number in REVISIONS.items()}


def changes_since(environment: Mapping[str, str]) -> dict[str, bool]:
    """The stages that were at another revision in this environment, and whether at an earlier."""
    then = {
        key.removeprefix(_KEY): int(value)
        for key, value in environment.items()
        if key.startswith(_KEY) and value.isdecimal()
    } or _BEFORE_THEY_WERE_STORED.get(environment.get("mimobeam", ""), REVISIONS)
    numbers = {stage: (then.get(stage, 1), REVISIONS.get(stage, 1)) for stage in REVISIONS | then}
    return {stage: old < new for stage, (old, new) in numbers.items() if old != new}
