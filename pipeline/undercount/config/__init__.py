"""The configuration of a run: its keys, and how it is read and checked."""

from undercount.config.loading import load_config
from undercount.config.settings import Config

__all__ = ["Config", "load_config"]
