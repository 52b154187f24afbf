"""The former place of ``motion.forces``."""

from odkit.mission.motion.forces import finite_burns, force_blocks, force_model, force_models, planned_burns

__all__ = ["finite_burns", "force_blocks", "force_model", "force_models", "planned_burns"]
