"""A recording's JSON channels, by the rules of Lichtblick's `parseJsonSchema.ts`."""

import json
from pathlib import Path

import pytest
from mcap.reader import make_reader

from tests.support import succeed

STEERED = Path(__file__).parents[2] / "fixtures/steered-0.2.mcap"
TYPES = {"boolean": bool, "string": str, "number": int | float, "integer": int}


def refusals(schema, where):
    """The fields for which the viewer would drop the topic."""
    if schema.get("type") != "object" or not isinstance(schema.get("properties"), dict):
        yield where
        return
    for key, field in schema["properties"].items():
        item = field.get("items", {}) if field.get("type") == "array" else field
        if "oneOf" in field or "contentEncoding" in item or str(item.get("type")) not in TYPES:
            yield from refusals(item, f"{where}.{key}")


def assert_describes(schema, value, where):
    if value is None:
        assert schema.get("nullable"), where
    elif schema["type"] == "array":
        for item in value:
            assert_describes(schema["items"], item, where)
    elif schema["type"] == "object":
        for key in value.keys() & schema["properties"].keys():
            assert_describes(schema["properties"][key], value[key], f"{where}.{key}")
    else:
        assert isinstance(value, TYPES[schema["type"]]), where


def json_channels(path):
    """By topic: its schema, and its messages."""
    found = {}
    with path.open("rb") as file:
        for schema, channel, message in make_reader(file).iter_messages():
            if channel.message_encoding == "json":
                assert schema.encoding == "jsonschema"
                _, messages = found.setdefault(channel.topic, (json.loads(schema.data), []))
                messages.append(json.loads(message.data))
    return found


@pytest.fixture(scope="module")
def channels(tmp_path_factory):
    path = tmp_path_factory.mktemp("viewers") / "a.mcap"
    succeed("replay", STEERED, "--from", 0.2, "--set", "compare=[]", "--record", path)
    return json_channels(path)


def test_the_rules_refuse_what_release_0_2_wrote():
    schemas = {topic: schema for topic, (schema, _) in json_channels(STEERED).items()}
    refused = {where for topic, schema in schemas.items() for where in refusals(schema, topic)}
    assert {"scalars.sinr_db", "summary.methods", "header.continues"} <= refused


@pytest.mark.parametrize("topic", ["header", "scalars", "summary", "command"])
def test_a_viewer_takes_the_schema_and_it_is_true_of_the_messages(channels, topic):
    schema, messages = channels[topic]
    assert not list(refusals(schema, topic))
    for message in messages:
        assert message.keys() - {"type", "version"} <= schema["properties"].keys()
        assert_describes(schema, message, topic)
