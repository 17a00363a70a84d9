"""Each key's field describes the key, and tells `check` how to test it."""

import pytest
from support import corridor

from vlcsim.base.keys import Stage
from vlcsim.scenario import keys
from vlcsim.scenario.receiver import Photodiode


def test_every_key_has_a_description_in_sentences():
    for name, field in (keys.fields() | Photodiode.model_fields).items():
        assert field.description, name
        assert field.description[0].isupper(), name
        assert field.description.endswith("."), name


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("receiver.area_cm2", [1.8, 2.2]),
        ("link.interference", [True]),
        ("orientation.frame", ["room", "led"]),
        ("association.margin_db", [0.5]),
        ("association.delay_s", [0.19, 0.21]),
    ],
)
def test_a_key_is_perturbed_as_its_field_says(key, values):
    scenario = corridor(receiver__area_cm2=2, association__delay_s=0.2, step_s=0.01)
    found = [keys.value_of(other, key) for other in keys.perturbed(scenario, key)]
    assert found == pytest.approx(values)


def test_a_stage_has_only_the_keys_that_have_an_effect():
    assert "body.blocks_others" in keys.keys_of(corridor(body={}, users=2), Stage.VISIBILITY)
    assert "body.blocks_others" not in keys.keys_of(corridor(body={}, users=1), Stage.VISIBILITY)
    assert "mobility.dwell_s" in keys.keys_in_effect(corridor(mobility__model="drop"))
    assert "mobility.dwell_s" not in keys.keys_in_effect(corridor(mobility__model="patrol"))
