import json

import jsonschema
import pytest

from swingwatch.messages.base import Message
from swingwatch.messages.codec import MESSAGES
from swingwatch.messages.feed import Frame
from swingwatch.messages.schemas import schemas
from tests.live import ROOT

FOLDER = ROOT / "docs" / "schemas"


def test_the_published_schemas_are_current():
    published = {file.name: json.loads(file.read_text("utf-8")) for file in FOLDER.iterdir()}
    assert published == schemas(), "run `make schemas`"


def test_every_message_has_a_schema_and_a_row_in_the_docs():
    def below(kind):
        return {found for child in kind.__subclasses__() for found in (child, *below(child))}

    assert {kind for kind in below(Message) if hasattr(kind, "channel")} == set(MESSAGES)
    page = (ROOT / "docs" / "messages.md").read_text("utf-8")
    assert [kind.channel for kind in MESSAGES if f"schemas/{kind.channel}.json" not in page] == []


def test_a_frame_with_a_missing_reading_fits_its_schema():
    schema = json.loads((FOLDER / "frames.json").read_text("utf-8"))
    frame = json.loads(Frame(t=0, buses=[1, 2], vm=[1, float("nan")], va=[0, 0]).model_dump_json())
    jsonschema.validate(frame, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(frame | {"vm": ["high"]}, schema)
