import pytest

from sojourn import convert
from sojourn.cli.values import assignments


@pytest.mark.parametrize(
    ("text", "hours"),
    [("1 day, 2:00:00", 26), ("1 day, 2:00:00,2 days, 0:30:00", [26, 48.5]), ("1 day, 2 days", [24, 48])],
)
def test_the_comma_after_days_is_part_of_a_time(text, hours):
    value = assignments([f"mttr={text}"])["mttr"]
    assert (list(map(convert, value)) if isinstance(value, list) else convert(value)) == hours


def test_the_home_of_no_user_is_a_missing_file(command):
    code, _, errors = command("eval", "dag_execution", "graph=~nosuchuser/x.csv", "processors=2")
    assert code == 2
    assert "there is no file" in errors
