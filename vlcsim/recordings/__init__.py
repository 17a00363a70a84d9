"""Readers for phone-sensor and trajectory files."""

from vlcsim.recordings.phones import Phone
from vlcsim.recordings.reading import read_recording
from vlcsim.recordings.walks import Crowd

__all__ = ["Crowd", "Phone", "read_recording"]
