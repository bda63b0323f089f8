"""Writes studies/data/survey1000.csv, a made-up sky-survey workflow of 1,003 tasks.

Each field has its exposures calibrated, neighbouring pairs matched, one fit over all matches, and its
tiles stacked and measured. A catalogue is then merged from all fields. Durations are in minutes.

    python scripts/make_survey_workflow.py
"""

import csv
import random
from pathlib import Path

FIELDS, EXPOSURES, TILES = 20, 16, 8


def survey(seed=0):
    """Rows of id, mean duration and predecessors."""
    draw = random.Random(seed)

    def task(name, typical, after):
        return name, round(typical * draw.uniform(0.6, 1.4), 1), " ".join(after)

    yield task("stage_in", 6, [])
    measured = []
    for field in (f"f{number:02}" for number in range(1, FIELDS + 1)):
        yield task(f"{field}_flats", 8, ["stage_in"])
        exposures = [f"{field}_calibrate{number:02}" for number in range(1, EXPOSURES + 1)]
        matches = [f"{field}_match{number:02}" for number in range(1, EXPOSURES + 1)]
        for name in exposures:
            yield task(name, 5, [f"{field}_flats"])
        for number, name in enumerate(matches):
            yield task(name, 2, [exposures[number - 1], exposures[number]])
        yield task(f"{field}_fit", 20, matches)
        for tile in range(1, TILES + 1):
            yield task(f"{field}_stack{tile}", 9, [f"{field}_fit"])
            yield task(f"{field}_measure{tile}", 6, [f"{field}_stack{tile}"])
            measured.append(f"{field}_measure{tile}")
    yield task("merge", 12, measured)
    yield task("publish", 4, ["merge"])


if __name__ == "__main__":
    with (Path(__file__).parents[1] / "studies/data/survey1000.csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([("id", "duration (min)", "after"), *survey()])
