"""What import-linter cannot hold of the layout: see docs/architecture.md."""

from collections import Counter

import grimp
import networkx as nx

from tests.conftest import ROOT

MOST_FILES = 15


def test_no_folder_has_too_many_source_files():
    files = (file for top in ("core", "plugins") for file in (ROOT / top).rglob("*.py"))
    sizes = Counter(str(file.parent.relative_to(ROOT)) for file in files)
    assert "core/sojourn" in sizes
    assert {folder: size for folder, size in sizes.items() if size > MOST_FILES} == {}


def test_the_only_import_cycles_are_those_of_a_result_displaying_itself():
    """import-linter compares siblings, and so misses a cycle through a package's own `__init__`."""
    imports = grimp.build_graph("sojourn", "sojourn_models", cache_dir=None)
    graph = nx.DiGraph({name: imports.find_modules_directly_imported_by(name) for name in imports.modules})
    graph.remove_edge("sojourn.result", "sojourn.report.display")
    assert [sorted(cycle) for cycle in nx.strongly_connected_components(graph) if len(cycle) > 1] == []


def test_every_folder_of_tests_mirrors_one_of_the_source():
    for tests, source in (("core", "core/sojourn"), ("models", "plugins/sojourn_models")):
        folders = {
            file.parent.relative_to(ROOT / "tests" / tests)
            for file in (ROOT / "tests" / tests).rglob("test_*.py")
        }
        assert [folder for folder in folders if not (ROOT / source / folder).is_dir()] == []
