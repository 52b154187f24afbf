"""Users' text in CSV cells that a spreadsheet will open."""

_ACTIVE_STARTS = ("=", "+", "-", "@", "#")  # formulas, and the mark that would make a comment of the row


def safe_cell(text: str) -> str:
    """The text on one line, behind an apostrophe if a spreadsheet would run it. ``csv.writer`` does the quoting."""
    line = text if text.isprintable() else "".join(character if character.isprintable() else " " for character in text)
    return f"'{line}" if line.lstrip().startswith(_ACTIVE_STARTS) else line
