"""`help` and IPython's `?` explain the keys."""

import inspect
import pydoc

import pytest

import vlcsim
from vlcsim.scenario.keys import fields


@pytest.fixture(scope="module")
def scenario():
    return vlcsim.load_scenario("corridor")


def words(text):
    return " ".join(text.replace("|", " ").split())


@pytest.mark.parametrize("explain", [pydoc.render_doc, inspect.getdoc])
def test_every_key_is_explained(scenario, explain):
    for subject in (scenario, vlcsim.Scenario):
        text = words(explain(subject))
        assert "Everything that decides a run." in text
        assert "duration_s (number, default `60`) The length of the run." in text
        for key, field in fields().items():
            if field.description:
                assert f"{key} (" in text
                assert words(field.description) in text
    text = words(explain(scenario.receiver))
    assert "fov_deg (number, required) The field of view" in text
    assert "photodiodes[k].tilt_deg (number, default `0`)" in text
    assert "duration_s" not in text
