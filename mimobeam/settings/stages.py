"""From `[detect]` and `[track]` to a detector and a tracker: the one place that chooses them."""

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from beamformer import InputError, MimoArray, Radar
from dsp import Detector, DetectSettings, Tracker, TrackSettings
from dsp.stage_settings import StageSettings
from mimobeam.settings.plugins import installed, load_plugin
from mimobeam.settings.validation import suggestion, validated


class _NoSettings(BaseModel):
    pass


@dataclass(frozen=True)
class Stage:
    """A stage of the chain that a plug-in can take over."""

    key: str  # of its table
    word: str
    table: type[StageSettings]
    ours: type
    needs: tuple[str, ...]  # the methods of its protocol

    @property
    def names(self) -> list[str]:
        """All that `method` can be."""
        return list(dict.fromkeys([*self.table.BUILT_IN, *installed(self.word)]))

    def build(
        self,
        table: StageSettings,
        array: MimoArray | None,
        radar: Radar | None,
        prf_hz: float,
        given: Any = None,
    ) -> Any:
        """What the table names; or the object that is `given`, or one of that class."""
        kind = self.kind(table) if given is None else given
        if lacking := [name for name in self.needs if not callable(getattr(kind, name, None))]:
            raise InputError(f"the {self.word} {kind!r:.80} has no method {', '.join(lacking)}")
        if not isinstance(kind, type):
            return kind
        settings = table if kind is self.ours else self._own_settings(kind, table)
        try:
            return kind(array=array, radar=radar, prf_hz=prf_hz, settings=settings)
        except InputError:
            raise
        except Exception as error:  # a user's class may raise anything
            raise InputError(f"the {self.word} {kind.__name__} cannot start: {error!r}") from error

    def kind(self, table: StageSettings) -> type:
        """The class that the table's `method` names."""
        if table.method in table.BUILT_IN:
            return self.ours
        return load_plugin(self.word, table.method, table.BUILT_IN)

    def resolved(self, table: StageSettings) -> StageSettings:
        """The table, checked, with a plug-in's defaults written out for the recording."""
        if (kind := self.kind(table)) is self.ours:
            return table
        own = self._own_settings(kind, table).model_dump(mode="json", exclude_none=True)
        return validated(self.table, table.model_dump(mode="json") | own, f"{self.key}.")

    def idle_keys(self, table: StageSettings) -> dict[str, str]:
        """Our keys that are set, though the plug-in does not take them, and why they are idle."""
        taken = {"method", *_settings_class(self.kind(table)).model_fields}
        return {
            f"{self.key}.{key}": f"the {self.word} {table.method} does not take it"
            for key, field in self.table.model_fields.items()
            if key not in taken and getattr(table, key) != field.default
        }

    def _own_settings(self, kind: type, table: StageSettings) -> BaseModel:
        model = _settings_class(kind)
        for key in (table.model_extra or {}).keys() - model.model_fields.keys():
            raise InputError(f"unknown key {self.key}.{key}; {suggestion(key, model.model_fields)}")
        given = table.model_dump(mode="json", include=set(model.model_fields), exclude_none=True)
        return validated(model, given, f"{self.key}.")


def _settings_class(kind: type) -> type[BaseModel]:
    return getattr(kind, "Settings", _NoSettings)


DETECTION = Stage("detect", "detector", DetectSettings, Detector, ("detect",))
TRACKING = Stage("track", "tracker", TrackSettings, Tracker, ("update", "state", "restore"))
STAGES = DETECTION, TRACKING
