"""The `[dashboard]` table."""

from pathlib import Path

from pydantic import Field, SecretStr

from swingwatch.grid.model import Record


class DashboardSettings(Record):
    host: str = Field(default="127.0.0.1", min_length=1, description="the address to listen on")
    port: int = Field(default=8050, ge=0, le=65535, description="0 takes any free port")
    token: SecretStr | None = Field(
        default=None, min_length=16, description="beyond loopback, one is made up if there is none and no users"
    )
    users_file: Path | None = Field(default=None, description="named users, as `swingwatch users` writes them")
