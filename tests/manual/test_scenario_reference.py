"""The scenario reference is the schema's, says what else each key changes, and names only keys that exist."""

import importlib.util
import json
import re
import typing
from pathlib import Path

import pytest

import odkit
from odkit.scenario.loading import shipped
from odkit.scenario.schema import Scenario
from odkit.tables.effects import side_effects_of

DOCS = Path(__file__).resolve().parents[2] / "docs"
_SPEC = importlib.util.spec_from_file_location("write_reference", DOCS / "write_reference.py")
reference = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(reference)

# The names in the schema's texts that look like keys, and are not.
STATES = {"clock_bias", "clock_rate", "clock_jitter", "proper_time_offset", "drag_scale", "pressure_scale"}
STATES |= {"burn_error_along", "burn_error_across_1", "burn_error_across_2"}
STATES |= {"acceleration_1", "acceleration_2", "acceleration_3"}
FIGURES = {"peak_position_sigma_km"}


def wrong_names(text, speaker=None):
    """List what a text sets in backticks as if it were a key, or a key's value, and is none."""
    wrong = []
    for code in reference.CODE.finditer(text):
        named = reference.KEY.fullmatch(code["code"])
        if not named or named["path"] in {*STATES, *FIGURES, *odkit.__all__}:
            continue
        key = reference.named_key(code, speaker)
        is_word = key and typing.get_origin(key.field.annotation) is typing.Literal and named["value"]
        if not key or (is_word and json.loads(named["value"]) not in typing.get_args(key.field.annotation)):
            wrong.append(code["code"])
    return wrong


def test_the_pages_are_the_schemas():
    stored = [DOCS / "scenario.md", *DOCS.glob("scenario/*.md")]
    texts = {page.relative_to(DOCS).as_posix(): page.read_text(encoding="utf-8") for page in stored}
    assert texts == reference.pages(), "run make reference"


def test_every_key_is_listed_under_an_address_of_its_own():
    keys = reference.all_keys()
    assert set(reference.keys_of(Scenario)) == set(Scenario.model_fields), "give each table a subject"
    assert len({key.address for key in keys}) == len(keys)


def test_every_key_has_a_description_and_states_its_side_effects():
    silent = [key.path for key in reference.all_keys() if side_effects_of(key.field) is None]
    assert silent == [], "give each json_schema_extra=side_effects(...), or NO_SIDE_EFFECTS"
    assert [key.path for key in reference.all_keys() if not key.field.description] == []


def test_every_key_that_a_text_names_exists():
    found = {key.path: wrong_names(" ".join(reference.texts_of(key)), key) for key in reference.all_keys()}
    assert {path: names for path, names in found.items() if names} == {}
    assert wrong_names(reference.OPENING) == []


def test_a_misspelt_key_or_value_would_be_found():
    text = '`detector.area`, `[[pulsars]]`, `filter.kind = "kalman"`, `exposure_s` and the top-level `heads`'
    assert len(wrong_names(text, reference.find("detector.area_cm2", Scenario))) == 5


def test_the_opening_scenario_flies_without_a_warning(tmp_path):
    (text,) = re.findall(r"```toml\n(.*?)```", reference.front_page(), re.DOTALL)
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    summary = odkit.run(tmp_path / "study.toml").summary
    assert (summary["verdict"], summary["warnings"], summary["perfect_pulsars"]) == ("consistent", [], [])


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_scenario_says_whether_its_pulsars_are_perfect(name):
    comment = reference.opening_comment(shipped()[name])
    pulsars = odkit.load(name).pulsar
    has_errors = [bool(table.errors != "none" or table.direction or table.timing_noise) for table in pulsars]
    assert ("are perfect" in comment) == (not all(has_errors))
    assert ("published errors" in comment) == any(table.errors == "published" for table in pulsars)
