"""Runs the commands and the code of the README and the docs, and follows their links."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sojourn
from scripts.model_tables import with_tables
from sojourn.plugin.registry import installed
from tests.conftest import ROOT
from tests.core.toys import quietly

STUDY_INDEX = ROOT / "studies/README.md"
PAGES = sorted([ROOT / "README.md", ROOT / "CONTRIBUTING.md", STUDY_INDEX, *(ROOT / "docs").rglob("*.md")])
TUTORIAL = ROOT / "docs/plugins.md"
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
BLOCK = re.compile(
    r"(?:<!-- (?P<mark>file|not run): (?P<name>[^\n]*) -->\n+)?```(?P<kind>\w*)\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<printed>.*?)```\n)?",
    re.DOTALL,
)


def runnable_blocks(page, folder):
    """Lays out the page's files as it comes to them, and yields the blocks that are to be run."""
    shutil.copytree(ROOT / "studies", folder / "studies")
    shutil.copy(ROOT / "dask_cluster.yaml", folder)
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        if block["mark"] == "file":
            (folder / block["name"]).parent.mkdir(parents=True, exist_ok=True)
            (folder / block["name"]).write_text(block["code"], encoding="utf-8")
        elif not block["mark"] and block["kind"] in ("sh", "python"):
            yield block


def in_a_process(kind, code, folder, **environment):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    words = ["bash", "-ec", code] if kind == "sh" else [sys.executable, "-c", code]
    done = subprocess.run(
        words, cwd=folder, env=os.environ | {"PATH": path} | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{code}\n{done.stderr}"


def run_line(line, command, folder):
    """A plain call of sojourn runs in this process, which saves its start-up."""
    words = shlex.split(line, comments=True)
    target = words[-1] if words[-2:-1] == [">"] else None
    words = words[:-2] if target else words
    if words[:1] != ["sojourn"] or set(words) & {"|", "&&", ";", ">", "--cluster", "cluster"}:
        in_a_process("sh", line, folder)
        return
    code, out, err = command(*words[1:])
    assert code == 0, f"{line}\n{err}"
    if target:
        (folder / target).write_text(out, encoding="utf-8")


@EACH_PAGE
def test_the_page_runs(page, command, tmp_path, capsys):
    names = {"__name__": "__main__"}
    for block in runnable_blocks(page, tmp_path) if page != TUTORIAL else ():
        if block["kind"] == "sh":
            for line in block["code"].replace("\\\n", " ").splitlines():
                run_line(line, command, tmp_path)
            continue
        with quietly():
            exec(compile(block["code"], str(page), "exec"), names)
        printed = capsys.readouterr().out
        assert block["printed"] is None or printed.split() == block["printed"].split()


def test_the_tutorials_plugin_installs_and_runs_on_a_cluster(tmp_path):
    site = str(tmp_path / "site")
    # pip reads "0" here as switching isolation off. So nothing is fetched, and only `site` is written.
    pip = {"PIP_TARGET": site, "PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    for block in runnable_blocks(TUTORIAL, tmp_path):
        in_a_process(block["kind"], block["code"], tmp_path, PYTHONPATH=site, **pip)
    result = sojourn.load(tmp_path / "results/copies")
    assert result.best.replicas.values.tolist() == [3, 5]
    assert result.grid.unavailability.sel(replicas=2, mttr=24).item() == pytest.approx(1 / 31**2, rel=1e-12)
    assert "How many replicas give six nines?" in (result.path / "report.html").read_text(encoding="utf-8")


@EACH_PAGE
def test_the_pages_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings], link


@pytest.mark.parametrize("model", sorted(installed().models))
def test_each_models_page_has_its_current_tables(model):
    page = (ROOT / "docs/models" / f"{model}.md").read_text(encoding="utf-8")
    assert f"<!-- declaration: {model} -->" in page
    assert with_tables(page) == page, "run scripts/model_tables.py"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [
        page for page in PAGES if page != ROOT / "README.md" and f"({page.relative_to(ROOT)})" not in readme
    ] == []


def test_the_index_of_studies_lists_every_study():
    index = STUDY_INDEX.read_text(encoding="utf-8")
    assert [file.name for file in STUDY_INDEX.parent.glob("*.yaml") if f"({file.name})" not in index] == []
