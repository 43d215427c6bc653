"""The warning that a capture's ranges contradict its velocities."""

import logging

from dsp.detection.doppler_sign import DopplerSignVote
from dsp.results import Detections
from mimobeam.settings.scenario import Scenario

log = logging.getLogger("mimobeam")

_SURE_VOTES = 16
_MAJORITY = 4  # to one


class SignWatch:
    """Give it each frame's points, and then call `conclude`. It warns at most once."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, radar = scenario, scenario.radar
        self._vote = None
        simulated = scenario.simulated
        if radar and radar.carrier_ghz and radar.gate_m and scenario.prf_known and not simulated:
            self._vote = DopplerSignVote(radar, scenario.prf_hz)

    def add(self, found: Detections) -> None:
        """It stops looking once the votes are clear, either way."""
        if (vote := self._vote) and not found.fault:
            vote.add(found.points, found.time_s)
            fewer, more = sorted((vote.agreeing, vote.opposing))
            if more >= _SURE_VOTES and more > _MAJORITY * fewer:
                self.conclude()

    def conclude(self) -> None:
        """Judge by the votes so far."""
        vote, self._vote, radar = self._vote, None, self._scenario.radar
        if vote and radar and vote.opposing > _MAJORITY * vote.agreeing:
            log.warning(
                "ranges contradict velocities: from frame to frame, what is said to recede comes "
                "nearer, or the other way round. Doppler has the other sign in these samples: set "
                '%s.positive_doppler = "%s"',
                "capture" if self._scenario.capture else "radar",
                "approaching" if radar.positive_doppler == "receding" else "receding",
            )
