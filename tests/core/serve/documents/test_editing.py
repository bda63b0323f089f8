import random

import pytest

from sojourn.serve.documents.editing import edited, study_data
from sojourn.serve.documents.writing import as_texts, flow
from tests.conftest import ROOT

STUDY = """\
# Does it pay? Ça dépend 😀
model: m
parameters:
  a: 1   # why
  b:
    - 1
    - 2

# The goal
optimize: {minimize: x, over: [b, c]}
"""


@pytest.mark.parametrize(
    ("path", "written", "old", "new"),
    [
        ("parameters a", "36 h", "a: 1 ", "a: 36 h "),
        ("parameters a", "1.10", "a: 1 ", "a: 1.10 "),
        ("parameters a", "[1,", "a: 1 ", 'a: "[1," '),
        ("parameters a", '"x\\nplugins: y"', "a: 1 ", 'a: "x\\nplugins: y" '),
        ("parameters a", None, "  a: 1   # why\n", ""),
        ("parameters b", "3", "b:\n    - 1\n    - 2", "b: 3"),
        ("parameters c", "{from: 1, to: 2}", "- 2\n", "- 2\n  c: {from: 1, to: 2}\n"),
        ("optimize over c", None, "[b, c]", "{b: null}"),
        ("uncertain a", "{from: 1, to: 2}", "c]}\n", "c]}\nuncertain:\n  a: {from: 1, to: 2}\n"),
        ("uncertain a", None, "", ""),
    ],
)
def test_an_edit_changes_only_its_own_text(path, written, old, new):
    assert edited(STUDY, path.split(), written) == STUDY.replace(old, new)


@pytest.mark.parametrize(
    "text",
    [
        "# Why?\nparameters:\n  a: &x 1\n  b: *x\n",
        "# Why?\n{parameters: {a: 1, b: 1}}",
        "# Why?\r\nparameters:\r\n  b: 1\r\n  a:\r\n",
    ],
)
def test_any_layout_can_be_edited(text):
    after = edited(text, ["parameters", "a"], "2")
    assert (after[:6], study_data(after)) == ("# Why?", {"parameters": {"a": 2, "b": 1}})


def test_the_shipped_studies_keep_their_comments():
    for file in (ROOT / "studies").glob("*.yaml"):
        text = file.read_text()
        for name in study_data(text).get("parameters", ()):
            after = edited(text, ["parameters", name], "7")
            assert study_data(after)["parameters"] == study_data(text)["parameters"] | {name: 7}
            unindented = [line for line in text.splitlines() if line.startswith("#")]
            assert [line for line in after.splitlines() if line.startswith("#")] == unindented


def test_any_text_is_written_as_itself():
    generator = random.Random(1)
    pieces = [*"a1 .-+:#,{}[]'\"\\\n\t*&é\u2028", "true", "null", "1e3", "0x1"]
    for _ in range(500):
        text = "".join(generator.choices(pieces, k=generator.randint(0, 4)))
        assert as_texts(study_data(f"a: {flow([text])}")) == {"a": [text]}
