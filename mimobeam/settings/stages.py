"""From `[detect]` and `[track]` to a detector and a tracker: the one place that chooses them."""

import inspect
import json
from dataclasses import dataclass
from typing import Any

from pydantic import AliasChoices, BaseModel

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
        **extras: Any,
    ) -> Any:
        """What the table names; or the object that is `given`, or one of that class.

        `extras` are further keywords, which only our own class takes.
        """
        kind = self.kind(table) if given is None else given
        if lacking := [name for name in self.needs if not callable(getattr(kind, name, None))]:
            raise InputError(f"the {self.word} {kind!r:.80} has no method {', '.join(lacking)}")
        if not isinstance(kind, type):
            return kind
        if given is None:  # otherwise the table's keys are for the method that is replaced
            self._check_keys(kind, table)
        settings = table if kind is self.ours else self._own_settings(kind, table)
        parts = {"array": array, "radar": radar, "prf_hz": prf_hz, "settings": settings}
        parts |= extras if issubclass(kind, self.ours) else {}
        try:
            return kind(**_taken_by(kind, parts))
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
        self._check_keys(kind, table)
        settings, written = self._own_settings(kind, table), table.model_dump(mode="json")
        for key, (name, _) in _keys(kind).items():
            dump = settings.model_dump(mode="json", include={name}, by_alias=True)
            value = next(iter(dump.values()), None)
            if value is not None and _recordable(value):  # otherwise the default is left unsaid
                written[key] = value
        return validated(self.table, written, f"{self.key}.")

    def idle_keys(self, table: StageSettings) -> dict[str, str]:
        """Our keys that are set, though the plug-in does not take them, and why they are idle."""
        taken = {"method", *_keys(self.kind(table)), *table.keys_for_any_method}
        return {
            f"{self.key}.{key}": f"the {self.word} {table.method} does not take it"
            for key, field in self.table.model_fields.items()
            if key not in taken and getattr(table, key) != field.default
        }

    def _check_keys(self, kind: type, table: StageSettings) -> None:
        for key, value in (table.model_extra or {}).items():
            if key not in (keys := _keys(kind)):
                raise InputError(f"unknown key {self.key}.{key}; {suggestion(key, keys)}")
            if not _recordable(value):
                raise InputError(
                    f"{self.key}.{key} = {value!r:.60}: a recording holds only finite numbers, "
                    "text, true and false, and lists and tables of those"
                )

    def _own_settings(self, kind: type, table: StageSettings) -> BaseModel:
        """A key that it shares with us, and that nobody set, has its default and not ours."""
        given = table.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        own = {alias: given[key] for key, (_, alias) in _keys(kind).items() if key in given}
        return validated(_settings_class(kind), own, f"{self.key}.")


def _settings_class(kind: type) -> type[BaseModel]:
    model = getattr(kind, "Settings", _NoSettings)
    if not (isinstance(model, type) and issubclass(model, BaseModel)):
        raise InputError(f"{kind.__name__}.Settings must be a subclass of pydantic.BaseModel")
    return model


def _keys(kind: type) -> dict[str, tuple[str, str]]:
    """A plug-in's keys, in lower case as all are: each field's name, and the one it is given by."""
    keys = {}
    for name, field in _settings_class(kind).model_fields.items():
        alias: Any = field.validation_alias
        alias = alias.choices[0] if isinstance(alias, AliasChoices) else alias
        alias = alias if isinstance(alias, str) else name
        keys[alias.lower()] = name, alias
    return keys


def _recordable(value: Any) -> bool:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True


def _taken_by(kind: type, keywords: dict[str, Any]) -> dict[str, Any]:
    """Those that its constructor takes. A class that declares `Settings` must take `settings`."""
    parameters = inspect.signature(kind).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return keywords
    names = {*parameters, "settings"} if hasattr(kind, "Settings") else {*parameters}
    return {name: value for name, value in keywords.items() if name in names}


DETECTION = Stage("detect", "detector", DetectSettings, Detector, ("detect",))
TRACKING = Stage("track", "tracker", TrackSettings, Tracker, ("update", "state", "restore"))
STAGES = DETECTION, TRACKING
