import gzip
import pickle
import subprocess
import sys

import pytest

from sojourn import InputError, InputFile, SojournWarning
from sojourn.files import limits
from tests.core.files.forms import TEXT_FORMS, workbook, zipped

TEXT = "name,note\nLüfter,déjà vu\n"


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_every_form_gives_the_same_words(saved, form):
    text = saved(TEXT_FORMS[form](TEXT)).text()
    assert text.split() == TEXT.split()
    assert "\r" not in text


@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("Lüfter defekt", "cp1252"),
        ("Отказ блока питания на сервере, замена вентилятора", "cp1251"),
        ("服务器电源故障，已经更换风扇和内存", "gbk"),
        ("サーバーの電源が故障したため交換しました", "cp932"),
    ],
)
def test_a_code_page_is_guessed_with_a_warning_that_names_the_option(saved, words, page):
    text = f"id,note\n1,{words}\n"
    with pytest.warns(SojournWarning, match=r"file.csv:2: .*encoding"):
        assert saved(text.encode(page)).text() == text


@pytest.mark.filterwarnings("error")
def test_a_named_code_page_is_used(saved):
    assert saved("ід".encode("koi8_u"), encoding="koi8_u").text() == "ід"


def test_a_stray_byte_does_not_spoil_the_rest(saved):
    with pytest.warns(SojournWarning, match="stray"):
        assert saved("Lüfter ü\n".encode() + "Lüfter".encode("cp1252")).text() == "Lüfter ü\nLüfter"


def test_a_byte_order_mark_overrides_the_option(saved):
    assert saved("é".encode("utf-16"), encoding="cp1251").text() == "é"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"a\n\xff", {"encoding": "utf-8"}, r"file.csv:2: .*not valid utf-8"),
        (b"a", {"encoding": "klingon"}, "unknown encoding"),
        (b"a", {"encoding": "zlib"}, "unknown encoding"),
        (bytes(range(256)) * 9, {}, "not a text file"),
        (gzip.compress(b"a,b\n" * 99)[:-9], {}, "cut short"),
        (zipped(a="1", b="2"), {}, "holds 2 files"),
        (b"PAR1\x15\x04", {}, "Parquet"),
        (workbook(one=[["a"]]), {}, "this is a workbook"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))), {}, "packed more than"),
    ],
    ids=range(9),
)
def test_what_is_not_readable_text_is_refused(saved, content, options, message):
    with pytest.raises(InputError, match=message):
        saved(content, **options).text()


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.csv: no such file"):
        InputFile(tmp_path / "none.csv").text()
    with pytest.raises(InputError, match="folder"):
        InputFile(tmp_path).text()


@pytest.mark.parametrize("form", ["clean", "gzip", "bzip2", "xz", "zip", "tar"])
def test_the_size_limit_holds_packed_or_not(saved, monkeypatch, form):
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    assert len(saved(TEXT_FORMS[form]("a" * 30_000)).content()) == 30_000
    with pytest.raises(InputError, match=r"larger than the limit of 0\.05 MB"):
        saved(TEXT_FORMS[form]("a" * 50_001)).content()


def test_a_file_can_be_sent_to_a_worker():
    file = InputFile("a.csv", decimal=",")
    assert {pickle.loads(pickle.dumps(file))} == {file}


def test_a_small_file_needs_no_heavy_import(saved):
    code = (
        "import sys, sojourn; sojourn.InputFile(sys.argv[1]).table(['a']).numbers('a');"
        "print({'pandas', 'yaml', 'charset_normalizer', 'python_calamine'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, saved("a\n1\n").path], capture_output=True, text=True)
    assert done.stdout == "set()\n"
