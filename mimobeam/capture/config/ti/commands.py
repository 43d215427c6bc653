"""The `.cfg` files of TI's SDKs, as a list of commands, and what is known of each command."""

import logging
import re
from collections import defaultdict

from beamformer import InputError
from mimobeam.capture.config.numerals import number
from mimobeam.capture.config.ti.device import report_unknown

log = logging.getLogger("mimobeam")

_MAX_COMMANDS = 10_000
_COMMENT = re.compile("[%#;]|//")
_PROMPT = re.compile(r"^\s*[\w ]{1,40}:/>")  # in a log of the console
_COMMAND = re.compile(r"[A-Za-z]\w{,60}")

# They set up the processing on the chip, its reports, monitors and power: not the ADC's samples.
_HARMLESS = re.compile(
    r"""
    sensor(Start|Stop|WarmRst|Position)|flushCfg|version|help|Done|reset\w*|queryDemoStatus
    |configDataPort|baudRate|lowPower\w*|idlePower\w*|\w*CalibCfg|calibData|calibDcRangeSig
    |calibMonCfg|monCalibReportCfg|\w*(?-i:Mon)(Cfg)?|\w*Monitor|apllFreqShiftEn|gpAdcMeasConfig
    |(comp|measure)RangeBias(AndRxChanPhase)?|antennaCalibParams|antGeometry\w*|antPhaseRot
    |\w*cfar\w*|peakGrouping|multiObjBeamForming|clutterRemoval|nearFieldCfg|extendedMaxVelocity
    |\w*fovCfg|doaCfg|aoaProcCfg|dbscanCfg|\w*AngleCfg|dopplerBinSelCfg|rangeSelCfg|rangeSNR\w*
    |sigProcChain\w*|procChainCfg|compressionCfg|intfMitigCfg|localMaxCfg|steeringVecCorr\w*
    |\w*BoundaryBox|\w*BoundaryArc|sceneryParam|gatingParam|stateParam|allocationParam
    |variationParam|FilterParam|pmicCfg
    |maxAcceleration|trackingCfg|clusterCfg|(major|minor)StateCfg|mpdBoundary\w*
    |microDopplerCfg|macroDop\w*|classifierCfg|presence\w*|occStateMach|zoneDef|\w*Zones?
    |vitalSign\w*|VSRangeIdxCfg|motionDetection|fineMotionCfg|heatmapGenCfg|staticDetectionCfg
    |adcDataDitherCfg|RangeLimitCfg|adcLogging|enetStreamCfg|spreadSpectrumConfig
    |runningMode|dataPathClkCfg
    |coeffMatrixRow|meanVector|stdVector|oddemoParms|rowNoise|cuboidDef|totNumRows|interiorBounds
    """,
    re.I | re.X,
)


class Commands:
    """Each line that is asked for counts as used; `finish` accounts for the others."""

    def __init__(self, text: str) -> None:
        self._lines: dict[str, list[tuple[int, list[str]]]] = defaultdict(list)
        self._used: set[str] = set()
        count = 0
        for line_number, line in enumerate(text.split("\n"), start=1):
            plain = _PROMPT.sub("", re.sub("[\u200b\ufeff]", "", line))
            words = _COMMENT.split(plain, maxsplit=1)[0].split()
            if words and _COMMAND.fullmatch(words[0]):
                self._lines[words[0].lower()].append((line_number, words))
                if (count := count + 1) > _MAX_COMMANDS:
                    raise InputError(f"it has over {_MAX_COMMANDS} commands")

    def __contains__(self, command: str) -> bool:
        return command.lower() in self._lines

    def every(self, command: str, count: int, most: int | None = None) -> list[list[float]]:
        """The values of each such line: at least `count`, and only the first `most`."""
        self._used.add(command.lower())
        found = []
        for line_number, (_, *words) in self._lines.get(command.lower(), ()):
            if len(words) < count:
                raise InputError(
                    f"line {line_number}: {command} needs at least {count} values, "
                    f"but has {len(words)}"
                )
            found.append([_value(f"line {line_number}", word) for word in words[:most]])
        return found

    def last(self, command: str, count: int, default: list[float] | None = None) -> list[float]:
        """A later line replaces an earlier one. Without a default, there must be one."""
        if default is None:
            self.require(command)
        return [default or [], *self.every(command, count)][-1]

    def require(self, *commands: str) -> None:
        """Refuse a file that lacks one of these."""
        if missing := [command for command in commands if command not in self]:
            raise InputError(f"there is no {missing[0]} line")

    def ignore(self, *commands: str) -> None:
        """These have no effect in the mode that the file sets."""
        self._used.update(map(str.lower, commands))

    def finish(self) -> None:
        """Refuse or report what is neither used nor harmless. Lines of prose are passed over."""
        unknown = {
            words[0]: f"line {line_number}: "
            for name, lines in self._lines.items()
            if name not in self._used and not _HARMLESS.fullmatch(name)
            for line_number, words in lines
            if len(words) == 1 or re.match(r"[-+−.]?\d", words[1])
        }
        report_unknown(unknown, "put % before that line")


def _value(where: str, word: str) -> float:
    """The device stops at a stray letter, so a file that has one may well have been in use."""
    if stray := re.fullmatch(r"(-?[0-9]{1,15}(?:\.[0-9]{1,15})?)[A-Za-z]{1,3}", word):
        log.warning("%s: %s is read as %s, as the device reads it", where, word, stray[1])
    return number(where, stray[1] if stray else word)
