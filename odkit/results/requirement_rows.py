"""A requirement as a summary lists it, before it is judged."""

from typing import Any

from odkit.scenario.requirement_table import Requirement
from odkit.scenario.schema import Scenario


def row(table: Requirement, doubt: str) -> dict[str, Any]:
    """The entry of a requirement that is unproven, for the reason ``doubt``."""
    return {
        "name": table.name or table.quantity.name,
        "quantity": table.quantity.name,
        "unit": table.quantity.unit,
        "limit": table.limit,
        "percentile": table.percentile,
        "from_s": table.from_s,
        "until_s": table.until_s,
        "event": table.event,
        "status": "unproven",
        "met": False,
        "achieved": None,
        "margin": None,
        "worst_s": None,
        "basis": None,
        "doubt": doubt,
    }


def unjudged(kind: str, scenario: Scenario, summary: dict[str, Any]) -> dict[str, Any]:
    """List the requirements of a cold start, which flies no flight, so that silence is not taken for a pass."""
    if "requirements" in summary or not scenario.requirement:
        return {}
    doubt = "the cold start gave no fix" if kind == "run-without-fix" else "a search ends at the fix; use run to fly on"
    return {"requirements": [row(table, doubt) for table in scenario.requirement], "requirements_met": False}
