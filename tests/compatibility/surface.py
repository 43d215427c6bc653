"""The public surface of whichever mimobeam is imported, as plain data."""

import dataclasses
import inspect
import json
import re
from functools import cache
from importlib import import_module
from itertools import count

from pydantic import BaseModel
from typer.testing import CliRunner

import mimobeam
from beamformer import METHODS, Problem
from dsp import Detector, Processor, Tracker
from mimobeam.cli.app import app
from mimobeam.study.settings import Study
from sim import Simulator
from tests.compatibility.releases import RECORDINGS
from tests.support import free_address

PACKAGES = "mimobeam", "beamformer", "beamformer.solvers", "sim", "dsp"
BOUNDS = dict.fromkeys(["minimum", "exclusiveMinimum"], min)
BOUNDS |= dict.fromkeys(["maximum", "exclusiveMaximum", "maxLength"], max)


@cache
def signatures():
    """For each public function, class and method: its parameters' names, kinds and defaults."""
    found = {}
    for name, thing in _public_things():
        if inspect.isfunction(thing) or (inspect.isclass(thing) and _has_own_init(thing)):
            found[name] = _parameters(thing)
        if inspect.isclass(thing):
            for member in _members(thing):
                if inspect.isroutine(method := getattr(thing, member, None)):
                    found[f"{name}.{member}"] = _parameters(method)
    return found


@cache
def attributes():
    """For each public name, and for objects that they hand out: what can be read from it."""
    found = {
        name: _members(thing) if inspect.isclass(thing) else [] for name, thing in _public_things()
    }
    scenario = mimobeam.load_scenario("errors")
    block = next(iter(Simulator(scenario)))
    sides = scenario.array.tx.steering(0), scenario.array.rx.steering(0)
    with mimobeam.subscribe(free_address()) as subscription:
        objects = {
            "a subscription": subscription,
            "a recording": mimobeam.Recording(RECORDINGS["0.1"]),
            "a simulator": Simulator(scenario),
            "a processor": Processor(scenario.array, scenario.dsp, {}, scenario.prf_hz),
            "a problem": Problem(block.snapshots.T @ block.snapshots.conj(), *sides),
            "a truth": block.truth,
            "a truth's source": block.truth.tracks[0],
            "a scenario's target": scenario.target,
        }
    for name, thing in (objects | _radar_objects()).items():
        own = [key for key in getattr(thing, "__dict__", ()) if key[0] != "_"]
        found[name] = sorted({*own, *_members(type(thing))})
    return found


def _radar_objects():
    result = mimobeam.Recording(RECORDINGS["0.2"]).load()
    scenario = result.scenario
    detector = Detector(scenario.array, scenario.radar, scenario.prf_hz, scenario.detect)
    tracker = Tracker(radar=scenario.radar, array=scenario.array, prf_hz=scenario.prf_hz)
    for frame in result.frames:
        tracker.update(frame.points, frame.time_s)
    return {
        "a command": result.commands[0],
        "a detector": detector,
        "a detector's result": detector.detect(result.cube[: scenario.radar.frame_pulses]),
        "a tracker": tracker,
        "a confirmed track": tracker.confirmed[0],
        "a scenario's timing": scenario.timing,
    }


@cache
def commands():
    """By its help, each command's arguments in order, and its options in each spelling."""
    found = {}
    for name in ["", *re.findall(r"^  (\w+)", _help("").partition("Commands:")[2], re.M)]:
        found[name], arguments = {}, count()
        entries = re.search(r"^(Arguments|Options):.*?(?=^Commands:|\Z)", _help(name), re.M | re.S)
        for entry in re.split(r"\n  (?=\S)", entries[0])[1:]:
            usage, _, text = entry.replace("\n", "  ").partition("  ")
            text, words = " ".join(text.split()), re.findall(r"(?<!\S)--?[\w-]+", usage)
            default, choices = (
                re.search(r"\[default: ([^];]+)", text),
                re.search(r"<(.*\|.*)>", usage),
            )
            for word in words or [f"argument {next(arguments)}"]:
                found[name][word] = {
                    "required": "required]" in text,
                    "flag": usage.split()[-1] in words,
                    "default": default and default[1],
                    "choices": choices[1].split("|") if choices else [],
                }
    return found


def _help(command):
    return CliRunner().invoke(app, [*command.split(), "--help"]).output


@cache
def keys():
    """Each dotted key of scenarios, studies and methods: its default, choices and bounds."""
    models = {"scenario": mimobeam.Scenario, "study": Study} | METHODS
    found = {}
    for name, model in models.items():
        schema = json.loads(json.dumps(model.model_json_schema()).replace("maxItems", "maxLength"))
        found |= dict(_keys(name, schema, schema.get("$defs", {})))
    return found


def _keys(prefix, table, definitions):
    for key, field in table.get("properties", {}).items():
        forms = list(_forms(field, definitions))
        rules = {"required": key in table.get("required", ()), "default": field.get("default")}
        if choices := [choice for form in forms for choice in form.get("enum", ())]:
            rules["choices"] = choices
        for bound, loosest in BOUNDS.items():
            if given := [form[bound] for form in forms if bound in form]:
                rules[bound] = loosest(given)
        yield f"{prefix}.{key}", rules
        for form in forms:
            yield from _keys(f"{prefix}.{key}", form, definitions)


def _forms(field, definitions):
    """A field's schema, those of its alternatives, and those of its items."""
    yield field
    inner = [*field.get("anyOf", ()), *([field["items"]] if "items" in field else [])]
    if "$ref" in field:
        inner.append(definitions[field["$ref"].rpartition("/")[2]])
    for form in inner:
        yield from _forms(form, definitions)


def _public_things():
    for package in PACKAGES:
        module = import_module(package)
        yield from ((f"{package}.{name}", getattr(module, name)) for name in module.__all__)
    yield from ((f"METHODS[{name}]", method) for name, method in METHODS.items())


def _has_own_init(kind):
    return not issubclass(kind, BaseModel | Exception)


def _members(kind):
    names = {name for name in dir(kind) if name[0] != "_"} - {*dir(BaseModel), *dir(Exception)}
    names |= {"__iter__", "__next__", "__len__", "__enter__"} & set(vars(kind))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind) if field.name[0] != "_"}
    return sorted(names | set(getattr(kind, "model_fields", ())))


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]
