"""The `[monitor]` table of the settings."""

from pydantic import Field

from monitor.service.screening import ScreeningSettings
from monitor.settings import EngineSettings


class MonitorSettings(EngineSettings):
    max_lag: float = Field(default=0.5, gt=0, description="seconds of waiting work beyond which frames are shed")
    screening: ScreeningSettings = Field(default_factory=ScreeningSettings)
