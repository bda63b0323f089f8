"""A program written against a release keeps working. Never remove a line of `interface.txt`."""

from dataclasses import replace

import pytest

import sojourn
from sojourn.study.reading.schema import OptimizeSection
from tests.released.interface import RELEASED, interface


def lost():
    return sorted(set(RELEASED.read_text(encoding="utf-8").splitlines()) - interface())


def test_every_released_name_argument_flag_and_key_is_still_there():
    assert lost() == []


@pytest.mark.parametrize(
    ("load", "line"),
    [
        (lambda path: None, "sojourn.load keyword folder"),
        (lambda folder, strict: None, "sojourn.load requires (folder)"),
    ],
)
def test_a_changed_signature_is_noticed(monkeypatch, load, line):
    monkeypatch.setattr(sojourn, "load", load)
    assert line in lost()


def test_a_lost_study_key_is_noticed(monkeypatch):
    monkeypatch.delitem(OptimizeSection.model_fields, "batch")
    assert lost() == ["key study optimize batch"]


def test_a_declaration_can_still_be_adapted_as_a_dataclass():
    assert replace(sojourn.Parameter("n", "A count"), at_least=1).at_least == 1
