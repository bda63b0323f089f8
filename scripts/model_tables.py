"""Fills in the parameter and output tables of the models' pages from their declarations.

python scripts/model_tables.py [PAGE...]
"""

import re
import sys
from pathlib import Path

from sojourn.plugin.registry import installed
from sojourn.report.reference import output_rows, parameter_rows

PAGES = Path(__file__).parents[1] / "docs" / "models"
_TABLES = re.compile(r"(<!-- declaration: (\w+) -->\n).*?(<!-- end of declaration -->)", re.DOTALL)


def with_tables(page: str) -> str:
    def tables(match: re.Match[str]) -> str:
        signature = installed().find(match[2])
        return f"{match[1]}{_table(parameter_rows(signature))}\n{_table(output_rows(signature))}{match[3]}"

    return _TABLES.sub(tables, page)


def _table(rows: list[tuple[str, ...]]) -> str:
    header, *body = rows
    coded = [(" or ".join(f"`{name}`" for name in names.split(" or ")), *rest) for names, *rest in body]
    lines = (header, ("---",) * len(header), *coded)
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or PAGES.glob("*.md"):
        path.write_text(with_tables(path.read_text(encoding="utf-8")), encoding="utf-8")
