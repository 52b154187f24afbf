"""Moved to ``decisions``."""

from odkit.recovery.decisions import ALARMS, Decision

__all__ = ["ALARMS", "Decision"]
