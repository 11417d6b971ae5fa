"""The JSON Schema of each channel's payload. `python -m swingwatch.stream.schemas FOLDER` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from swingwatch.messages.codec import MESSAGES


class _Untitled(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schemas() -> dict[str, dict[str, Any]]:
    """By file name."""
    dialect = {"$schema": GenerateJsonSchema.schema_dialect}
    return {f"{kind.channel}.json": dialect | kind.model_json_schema(schema_generator=_Untitled) for kind in MESSAGES}


if __name__ == "__main__":
    for name, schema in schemas().items():
        Path(sys.argv[1], name).write_text(json.dumps(schema, indent=1, ensure_ascii=False) + "\n", "utf-8")
