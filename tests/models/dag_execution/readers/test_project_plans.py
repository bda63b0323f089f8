"""Tables from project planners."""

import pytest

from sojourn import InputError

LINKED = "ID;Duration;Predecessors\n1;4 days;\n2;1 day;\n3;2 days;{}\n"


@pytest.mark.parametrize(
    ("link", "days"),
    [
        ("1FS", 6),
        ("1FS+0 days", 6),
        ("1FS+2 days,2", 8),
        ("1FS +2d", 8),
        ("1+2d", 8),
        ("1fs+1 wk", 13),
        ("1FS+3 edays", 9),
        ("1FS+0.5 days?", 6.5),
        ("1FS+50%", 8),
        ("1,2FS+5 days", 8),
    ],
)
def test_a_lag_delays_its_successor(read_text, link, days):
    assert read_text(LINKED.format(link), "d").graph.critical_path == pytest.approx(days)


@pytest.mark.parametrize(
    ("link", "said"),
    [
        ("1SS", "start-to-start"),
        ("2,1FF+2 days", "finish-to-finish"),
        ("1SF-1 day", "start-to-finish"),
        ("1FS-1 day", "a lead"),
        ("1FS+2", "with a unit"),
        ("9FS+2 days", "unknown predecessor"),
    ],
)
def test_another_link_is_refused_by_name(read_text, link, said):
    with pytest.raises(InputError, match=said) as caught:
        read_text(LINKED.format(link))
    assert caught.value.line == 4


def test_a_lag_that_both_ends_list_counts_once_and_is_fixed(read_text):
    graph = read_text("ID,Duration,Predecessors,Successors\n1,1 d,,2FS+2 d\n2,1 d,1FS+2 d,\n", "d").graph
    assert (graph.total_work, graph.critical_path, graph.cvs[0]) == (2, 4, 0)


def test_an_id_that_looks_like_a_link_is_an_id(read_text):
    assert read_text("id,duration,after\nN,1,\nNFS,1,\nb,1,NFS\n").edges == {("NFS", "b")}


@pytest.mark.parametrize(
    ("column", "outline"),
    [("Outline Level", "0 1 1 2 3 3 2 1"), ("WBS", "0 0.1 0.2 0.2.1 0.2.1.1 0.2.1.2 0.2.2 0.3")],
)
def test_a_summarys_links_hold_for_all_under_it(read_text, column, outline):
    rows = zip(["all", "a", "S", "T", "b", "c", "d", "e"], ["", "", "a", "", "", "b", "", "S"], strict=True)
    lines = [
        f"{name},1,{after},{place}\n" for (name, after), place in zip(rows, outline.split(), strict=True)
    ]
    read = read_text(f"ID,Duration,Predecessors,{column}\n{''.join(lines)}")
    assert list(read.durations) == list("abcde")
    assert read.edges == {tuple(edge) for edge in ["ab", "ac", "ad", "bc", "be", "ce", "de"]}


def test_summaries_without_their_levels_are_refused(read_text):
    with pytest.raises(InputError, match="Outline Level"):
        read_text("ID,Duration,Predecessors,Summary\n1,2,,Yes\n2,2,,No\n3,1,2,No\n")


def test_a_planners_spellings_of_time(read_text):
    read = read_text("ID,Duration,Predecessors\n1,5 days?,\n2,2 wks,1\n", "d")
    assert read.durations == {"1": 5, "2": 14}
    assert "working calendar" in read.said
