"""No code outside ``measurement`` tests a model's class, kind, unit or place in the list. It asks the model."""

import re
from pathlib import Path

import pytest

import odkit

PACKAGE = Path(odkit.__file__).parent
MODELS = "Pulse|Link|Ground|Ranging|OneWay|ThreeWay|Angle|DeltaDor|_Picture|_Coordinate|_OwnModel"
A_MODEL = r"(\bchannel|\bmodel|\bchannels\[[^]]*\]+)"
TESTS = {
    "class": rf"isinstance\(.*\b({MODELS})\b\)|type\(channel\)",
    "kind or unit": rf"{A_MODEL}\.(kind|unit)( [=!]=| (not )?in |\.(starts|ends)with)|[=!]= TOA\b",
    "place": r"channel [<>]=? len\(|\bsources\[\w+(\.\w+)*\.channel\]|channels\[:?len\(",
}


@pytest.mark.parametrize(
    "line",
    [
        "if isinstance(channel := channels[seen.channel], Ground):",
        "if mission.channels[step.channel].kind == TOA:",
        'if channel.unit == "m/s":',
        "if step.channel >= len(mission.sources):",
        "source = mission.sources[observation.channel]",
        "others = mission.channels[len(mission.sources) :]",
    ],
)
def test_the_patterns_find_such_tests(line):
    assert any(re.search(pattern, line) for pattern in TESTS.values())


def test_no_model_is_told_apart_from_outside():
    found = [
        f"{file.relative_to(PACKAGE)}:{number}: its {what}"
        for file in sorted(PACKAGE.rglob("*.py"))
        if not file.is_relative_to(PACKAGE / "measurement")
        for number, line in enumerate(file.read_text(encoding="utf-8").splitlines(), start=1)
        for what, pattern in TESTS.items()
        if re.search(pattern, line)
    ]
    assert not found, "\n".join(found)
