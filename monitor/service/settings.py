"""The `[monitor]` table of the settings."""

from pydantic import Field

from monitor.service.screening import ScreeningSettings
from monitor.settings import EngineSettings
from monitor.storage.archive.settings import ArchiveSettings


class MonitorSettings(EngineSettings):
    max_lag: float = Field(default=0.5, gt=0, description="seconds of waiting work beyond which frames are shed")
    verdict_timeout: float = Field(default=3, gt=0, description="seconds after which a late verdict becomes unknown")
    screening: ScreeningSettings = Field(default_factory=ScreeningSettings)
    archive: ArchiveSettings = Field(default_factory=ArchiveSettings)
