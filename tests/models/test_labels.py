import pytest

from sojourn.plugin.registry import installed

MODELS = installed().models


@pytest.mark.parametrize("name", sorted(MODELS))
def test_every_parameter_and_output_has_a_label_of_its_own(name):
    declared = MODELS[name].inputs | MODELS[name].outputs
    assert [key for key, item in declared.items() if not item.label] == []
    labels = [item.label for item in declared.values()]
    assert [label for label in labels if labels.count(label) > 1 or "_" in label] == []
