"""The base of all data that come from files and messages."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

Label = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=32)]
Share = Annotated[float, Field(ge=0, le=1)]


class Record(BaseModel):
    """Validated once, then frozen. An unknown key is an error, since it is usually a misspelt one."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )
