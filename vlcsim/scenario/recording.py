"""The keys that name a recording and say how to read it."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator, model_validator

from vlcsim.scenario.fields import Section


class Recording(Section):
    """A file to replay. A plain string stands for `{ path = ... }`."""

    path: Annotated[str, Field(strict=True, min_length=1)]

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    @field_validator("path")
    @classmethod
    def _absolute(cls, path: str, info: ValidationInfo) -> str:
        """Absolute, so that the scenario stored in a trace runs from any folder."""
        folder = (info.context or {}).get("folder")
        return path if folder is None else str((folder / Path(path).expanduser()).resolve())
