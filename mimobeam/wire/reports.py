"""The front end's reports, as a block carries them on the link and in a recording."""

from collections.abc import Iterable
from typing import Any

from beamformer.model.block import AdcReport
from mimobeam.wire.codec import MalformedError
from mimobeam.wire.schema import Index, Share, schema_of

_Report = schema_of(
    AdcReport,
    "AdcReport",
    "One of a block's `reports`.",
    row=Index,
    **dict.fromkeys(["hit_share", "clipped_share", "overloaded_share"], (Share, 0.0)),
)


def encode_reports(reports: Iterable[AdcReport]) -> list[dict[str, Any]]:
    """A map for each."""
    return [report._asdict() for report in reports]


def decode_reports(maps: Any, rows: int) -> tuple[AdcReport, ...]:
    """Those of a block of so many pulses."""
    if not isinstance(maps, list):
        raise MalformedError("a block's reports are not a list")
    reports = tuple(AdcReport(**vars(_Report.decode(fields))) for fields in maps)
    if any(report.row >= rows for report in reports):
        raise MalformedError("a report is of a pulse that its block does not have")
    return reports
