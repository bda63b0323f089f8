import json
import math

import pytest

from sojourn import InputError
from sojourn.files import parse_value

STUDY = """\
# A comment
model: x
parameters:
  machines:
    - 4
    - 8
  mttr: {from: 1, to: 2}
"""


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("-12", -12),
        ("010", 10),
        ("0x1f", 31),
        ("1.", 1.0),
        ("-.inf", -math.inf),
        ("true", True),
        ("~", None),
        ("", None),
        ("'1'", "1"),
        ("!!str 1", "1"),
        ("[1, 2 d, 4:6]", [1, "2 d", "4:6"]),
        ("{from: 1, to: 4}", {"from": 1, "to": 4}),
        ("{a:\xa01}", {"a": 1}),
        *((text, text) for text in ("4:6", "12:00:00", "no", "on", "2025-01-31", "1,2,4", "9" * 5000)),
    ],
    ids=lambda each: str(each)[:20],
)
def test_scalars_follow_yaml_1_2(text, value):
    assert parse_value(text) == value
    assert type(parse_value(text)) is type(value)


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        (["model"], 2),
        (["parameters", "machines"], 4),
        (["parameters", "machines", 1], 6),
        (["parameters", "mttr", "to"], 7),
        (["parameters", "absent", 3], 3),
        (["parameters", "machines", "name"], 4),
    ],
)
def test_a_value_has_its_line_or_that_of_its_ancestor(saved, keys, line):
    assert saved(STUDY, "s.yaml").document().line(*keys) == line


def test_json_has_lines_too(saved):
    data = {"a": [1, {"b": "😀"}], "c": 1e-3}
    document = saved(json.dumps(data, indent="\t", ensure_ascii=False), "s.JSON").document()
    assert document.data == data
    assert document.line("a", 1, "b") == 5


def test_aliases_and_merge_keys_work(saved):
    text = "a: &a {x: 1, y: 2}\nb: &b {y: 3, z: 4}\nc: {<<: [*a, *b], x: 0}\nd: *b"
    data = saved(text, "s.yaml").document().data
    assert (data["c"], data["d"]) == ({"x": 0, "y": 2, "z": 4}, {"y": 3, "z": 4})


EXPONENTIAL_ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
NESTED_ALIASES = "a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.yaml", "a: 1\nb: 2\na: 3", r":3: the key 'a' is given twice, first on line 1"),
        ("s.json", '{"a": 1,\n"a": 3}', r":2: the key 'a' is given twice"),
        ("s.yaml", "a:\n\tb: 1", ":2: .*tab"),
        ("s.yaml", "a: [1, 2\nb: 3", ":2: not valid YAML.*line 1"),
        ("s.yaml", "a: 1\nb: \x07", ":2: .*control character"),
        ("s.yaml", "a: ééé\nb: \x85c\nd: \x9f", ":3: .*control character"),
        ("s.yaml", "a: 1\n---\nb: 2", ":3: a second document"),
        ("s.yaml", "a: !!python/name:print x", "tag"),
        ("s.yaml", "? [1]\n: 2", "a key must be"),
        ("s.yaml", "a: &a [*a]", "no finished anchor"),
        ("s.yaml", EXPONENTIAL_ALIASES, "aliases"),
        ("s.yaml", f"a: &a {'x' * 9999}\nb: [{'*a, ' * 999}]", "aliases"),
        ("s.yaml", NESTED_ALIASES, "nested deeper"),
        ("s.yaml", "[" * 100_000, "nested deeper|nesting depth"),
        ("s.json", "[" * 100_000, "nested deeper"),
        ("s.json", "[" * 65 + "]" * 65, "nested deeper"),
        ("s.json", '{"a": [1,\n]}', ":1: .*comma"),
        ("s.json", '{"a": [1', "ends too early"),
        ("s.json", "9" * 5000, "too many digits"),
    ],
    ids=lambda each: each[:20],
)
def test_a_bad_document_is_refused_with_its_line(saved, name, text, message):
    with pytest.raises(InputError, match=message):
        saved(text, name).document()


@pytest.mark.parametrize("name", ["s.yaml", "s.json"])
def test_nesting_up_to_the_limit_is_read(saved, name):
    assert str(saved("[" * 64 + "]" * 64, name).document().data).count("[") == 64
