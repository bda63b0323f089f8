"""Pegasus workflows, in XML and in YAML."""

import math

import pytest

from sojourn import InputError


def job(name, *uses, profile='namespace="pegasus" key="runtime"'):
    files = "".join(f'<uses name="{file}" link="{link}" size="3"/>' for link, file in map(str.split, uses))
    return f'<job id="{name}"><profile {profile}>1</profile>{files}</job>'


def dax(*elements, version="3.6"):
    return f'<adag version="{version}">{"".join(elements)}</adag>'


def test_files_add_to_the_listed_edges_from_dax_3(read_text):
    elements = [
        job("a", "output f"),
        job("b", "input f"),
        job("c"),
        '<child ref="c"><parent ref="b"/></child>',
    ]
    read = read_text(dax(*elements))
    assert read.edges == {("a", "b"), ("b", "c")}
    assert (read.graph.bytes_read.tolist(), read.graph.bytes_written.tolist()) == ([0, 3, 0], [3, 0, 0])
    assert read_text(dax(*elements, version="2.1")).edges == {("b", "c")}
    assert read_text(dax(*elements[:3], version="2.1")).edges == {("a", "b")}


def test_jobs_that_update_one_file_form_no_cycle(read_text):
    read = read_text(dax(job("a", "output f"), job("b", "inout f"), job("c", "inout f"), job("d", "input f")))
    assert read.edges == {("a", "b"), ("a", "c"), ("a", "d"), ("b", "d"), ("c", "d")}


def test_only_the_pegasus_namespace_gives_a_runtime(read_text):
    read = read_text(dax(job("a", profile='namespace="env" key="runtime"')))
    assert math.isnan(read.durations["a"])
    assert read.graph.corrected


@pytest.mark.parametrize(
    "text",
    [
        dax(
            '<executable name="p"><profile namespace="pegasus" key="runtime">7</profile></executable>',
            '<job id="a" name="p"/><job id="b" name="p" runtime="2"/>',
        ),
        "pegasus: '5.0'\ntransformationCatalog:\n"
        "  transformations: [{name: p, sites: [{profiles: {pegasus: {runtime: 7}}}]}]\n"
        "jobs:\n- {id: a, name: p, profiles: {env: {runtime: 5}}}\n"
        "- {id: b, name: p, profiles: {pegasus: {runtime: 2}}}\n",
    ],
)
def test_a_job_without_a_runtime_has_that_of_its_program(read_text, text):
    assert read_text(text).durations == {"p (a)": 7, "p (b)": 2}


def test_yaml_has_the_edges_of_its_files(read_text):
    jobs = "- {id: a, uses: [{lfn: f, type: output}]}\n- {id: b, uses: [{lfn: f, type: input}]}\n"
    assert read_text(f"x-pegasus: {{apiLang: python}}\npegasus: 5.0.4\njobs:\n{jobs}").edges == {("a", "b")}


@pytest.mark.parametrize(
    ("text", "said", "line"),
    [
        ("jobs:\n- {name: a}", "has no id", 3),
        ("jobs:\n- {id: a}\njobDependencies:\n- {id: a, children: [b]}", "'b' is not among the jobs", 5),
        ("jobs:\n- {id: a}\njobDependencies:\n- {id: a, children: b}", "list of its children", 5),
        ("jobs: {}", "a list of jobs", 2),
    ],
)
def test_a_fault_of_yaml_is_named(read_text, text, said, line):
    with pytest.raises(InputError, match=said) as caught:
        read_text(f"pegasus: '5.0'\n{text}")
    assert caught.value.line == line
