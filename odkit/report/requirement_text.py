"""Requirements in words. An ``entry`` is one of those under ``requirements`` in a summary."""

from typing import Any

from odkit.report.figures import amount, duration, number, sentence_case

_OF_THE_WHOLE_FLIGHT = {"delta-v": "in all", "dispersion": "at the end"}


def level(entry: dict[str, Any]) -> str:
    """Which figure of the error is limited: "RMS", or such as "at 95%"."""
    return "RMS" if entry["percentile"] is None else f"at {entry['percentile']:g}%"


def _when(entry: dict[str, Any]) -> str:
    start = entry["from_s"]
    until = entry["until_s"]
    if entry["event"] is not None:
        return f"at {entry['event']}"
    if entry["quantity"] in _OF_THE_WHOLE_FLIGHT:
        return _OF_THE_WHOLE_FLIGHT[entry["quantity"]]
    if start is None:
        return "over the second half" if until is None else f"over the second half of {duration(until)}"
    return f"from {duration(start)} on" if until is None else f"from {duration(start)} to {duration(until)}"


def demand(entry: dict[str, Any]) -> str:
    """What is required, such as "position within 10 km at 95%, from 12 h to 24 h"."""
    text = f"{entry['quantity']} within {amount(entry['limit'], entry['unit'])} {level(entry)}, {_when(entry)}"
    return text if entry["name"] == entry["quantity"] else f"{entry['name']}: {text}"


def _against_limit(margin: float) -> str:
    """Such as "12% under the limit", or "3.1 times the limit"."""
    ratio = 1 - margin
    share = f"{abs(margin):.1%}" if abs(margin) < 0.095 else f"{abs(margin):.0%}"
    if margin >= 0:
        return f"{share} under the limit"
    return f"{share} over the limit" if ratio < 2 else f"{number(ratio)} times the limit"


def outcome(entry: dict[str, Any]) -> str:
    """The figure, its margin and where it comes from, or why there is none."""
    if entry["achieved"] is None:
        return entry["doubt"] if entry["status"] == "unproven" else "the estimate is lost, and has no finite error"
    text = f"{amount(entry['achieved'], entry['unit'])}, {_against_limit(entry['margin'])}"
    if "points_met" in entry:
        text += f", at the best point; met at {entry['points_met']:,} point(s)"
    else:
        text += f", by {entry['basis']}"
        if entry["worst_s"] is not None and entry["event"] is None and entry["quantity"] not in _OF_THE_WHOLE_FLIGHT:
            text += f", worst at {duration(entry['worst_s'])}"
    return f"{text}; but {entry['doubt']}" if entry["doubt"] else text


def sentences(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Each requirement's status, and a sentence."""
    entries = summary.get("requirements", ())
    return [(entry["status"], sentence_case(f"{demand(entry)}: {outcome(entry)}.")) for entry in entries]
