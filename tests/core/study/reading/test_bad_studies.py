"""Bad input gives exit 2 with the file, the line and the cause, and writes nothing."""

import pytest

HEAD = "model: repair_modes\nparameters:\n  machines: 40\n"
RATES = "  mtbf: 234 d\n  mttr: 133 h\n"
GOOD = HEAD + RATES + "  devices: 2\n"
SEARCH = HEAD + RATES + "optimize:\n  maximize: availability\n"
OVER = SEARCH + "  over: {devices: {from: 1, to: 9}}\n"


def derived(expression):
    return HEAD + RATES + f'  devices: {{expr: "{expression}"}}\n'


BAD = {
    "unknown key": (GOOD + "ouputs: [spares]\n", 7, "did you mean 'outputs'"),
    "unknown parameter": (GOOD + "  levle: 3\n", 7, "did you mean 'level'"),
    "unknown output": (GOOD + "outputs:\n  - spares\n  - availabilty\n", 9, "did you mean 'availability'"),
    "unknown model": ("model: repair_mode\n", 1, "did you mean 'repair_modes'"),
    "unknown choice": (GOOD + "  solver: exakt\n", 7, "did you mean 'exact'"),
    "unknown unit": (GOOD + "time_unit: fortnight\n", 7, "unknown unit of time"),
    "negative rate": (HEAD + "  failure_rate: -1\n", 4, "but is -1"),
    "half a device": (HEAD + RATES + "  devices: 2.5\n", 6, "a whole number"),
    "half a device in a list": (HEAD + RATES + "  devices: [1, 2.5]\n", 6, "one value is 2.5"),
    "rate for a time": (HEAD + "  mtbf: 0.1/h\n", 4, "is a rate, but a time belongs here"),
    "both forms": (GOOD + "  repair_rate: 1\n", 5, "give only one"),
    "duplicate key": (GOOD + "  devices: 3\n", 7, "devices"),
    "missing parameter": (HEAD + RATES, 2, "needs a value for devices"),
    "blank value": (HEAD + RATES + "  devices:\n", 6, "an empty value"),
    "empty range": (HEAD + RATES + "  devices: {from: 9, to: 1}\n", 6, "the range is empty"),
    "empty list": (HEAD + RATES + "  devices: []\n", 6, "the axis is empty"),
    "range key": (HEAD + RATES + "  devices: {form: 1, to: 9}\n", 6, "did you mean 'from'"),
    "sexagesimal": (HEAD + RATES + "  devices: 4:6\n", 6, "'4:6'"),
    "import": (derived("__import__('os').getpid()"), 6, "is not allowed"),
    "attribute": (derived("machines.real"), 6, "is not allowed"),
    "subscript": (derived("[1][0]"), 6, "is not allowed"),
    "lambda": (derived("(lambda: 1)()"), 6, "is not allowed"),
    "other function": (derived("eval(1)"), 6, "unknown function 'eval'"),
    "tower": (derived("9**9**9**9"), 6, "comes to inf"),
    "deep": (derived("-" * 200 + "1"), 6, "nest"),
    "long": (derived("1+" * 2000 + "1"), 6, "1,000 characters"),
    "unknown name": (derived("machins / 2"), 6, "did you mean 'machines'"),
    "cycle": (derived("level") + "  level: {expr: devices}\n", 6, "derived from itself"),
    "vast grid": (
        HEAD + "  devices: {from: 1, to: 1e6}\n  mtbf: {from: 1, to: 1e6}\n",
        2,
        "1,000,000,000,000",
    ),
    "model's own check": (GOOD + "  failed_at_start: 41\n", 7, "failed_at_start"),
    "no over": (SEARCH, 6, "'over' is missing"),
    "no objective": (GOOD + "optimize:\n  over: {devices: [1, 2]}\n", 7, "minimize or to maximize"),
    "method": (OVER + "  method: anneal\n", 9, "'auto', 'optuna' or 'grid'"),
    "trials": (OVER + "  trials: 0\n", 9, "greater than or equal to 1"),
    "search key": (OVER + "  trails: 9\n", 9, "did you mean 'trials'"),
    "no comparison": (OVER + "  subject_to: [spares]\n", 9, "a constraint compares"),
    "real grid": (
        GOOD + "optimize:\n  minimize: time\n  over: {time: {from: 1, to: 2}}\n  method: grid\n",
        10,
        "real",
    ),
    "no cases": (SEARCH + "  over: case\n", 8, "no cases"),
    "case twice": (
        HEAD + RATES + "cases:\n  - {name: a, devices: 1}\n  - {name: a, devices: 2}\n",
        8,
        "named 'a'",
    ),
    "case lacks": (HEAD + RATES + "cases:\n  - {devices: 1}\n  - {name: b}\n", 8, "no value for it"),
    "case and axis": (HEAD + RATES + "  devices: [1, 2]\ncases:\n  - {devices: 1}\n", 8, "in one place"),
    "no plugin": (GOOD + "plugins: [absent.py]\n", 7, "cannot read the plugin"),
    "uncertain axis": (GOOD + "uncertain:\n  level: {from: 1, to: 2}\n", 8, "one nominal value"),
}


@pytest.mark.parametrize(("text", "line", "cause"), BAD.values(), ids=BAD)
def test_bad_study(command, tmp_path, text, line, cause):
    (tmp_path / "s.yaml").write_text(text)
    code, out, err = command("run", "s.yaml")
    assert (code, out) == (2, "")
    assert f"s.yaml:{line}:" in err
    assert cause in err
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("text", ["", "- a list", "just text"])
def test_a_file_that_is_not_a_mapping_is_refused(command, tmp_path, text):
    (tmp_path / "s.yaml").write_text(text)
    code, _, err = command("run", "s.yaml")
    assert code == 2
    assert "s.yaml" in err


def test_a_bad_override_is_not_blamed_on_the_file(command, tmp_path):
    (tmp_path / "s.yaml").write_text(GOOD)
    code, _, err = command("run", "s.yaml", "--set", "devices=0")
    assert code == 2
    assert "--set: parameters.devices" in err
