"""Text as editors, spreadsheets and instruments save it."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tvcli.files.reading import decoded, read_text

UNICODE = [("", "utf-8"), ("", "utf-16-le"), ("", "utf-16-be")] + [
    ("\ufeff", encoding) for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
]
NUMBERS = st.integers(0, 255).map(str) | st.floats(0, 1).map("{:.3e}".format)
ROWS = st.lists(st.lists(NUMBERS, min_size=2, max_size=5), min_size=1, max_size=5)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "scratch.txt"


@settings(max_examples=200)
@given(
    ROWS,
    st.sampled_from([" ", "\t", ",", ";", ",\xa0"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "# 0.1 µm\n", "# 30°\n", "PSF mesurée\n", "Größe – 1\n"]),
    st.sampled_from(["", "\n", "\n# café"]),
    st.sampled_from([*UNICODE, ("", "cp1252")]),
)
def test_a_table_comes_back_as_it_was_typed(scratch, rows, separator, line_end, title, end, saving):
    text, (mark, encoding) = title + "\n".join(map(separator.join, rows)) + end, saving
    scratch.write_bytes((mark + text.replace("\n", line_end)).encode(encoding))
    assert read_text(scratch) == text


@pytest.mark.parametrize(
    "text", ["1 1", "\u22121.00,0.97\n", 'blur = "ÉÀ.tif"\n', 'blur = "ядро.txt"', 'blur = "核.tif"']
)
def test_short_text_in_any_script_is_read(text):
    assert {decoded((mark + text).encode(encoding)) for mark, encoding in UNICODE} == {text}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_word_is_enough_and_so_is_one_letter_far_down(encoding):
    for text in ("", "m", "µm", "Å", "°", "Grün", "Café", "1\xa02\x1a", "1 2 3\n" * 50_000 + "# µm\n"):
        assert decoded(text.encode(encoding)) == text


def test_a_comment_in_another_code_page_spoils_no_number():
    for encoding in ("cp1251", "shift_jis", "gbk"):
        assert decoded("# ядро\n1 2 1\n".encode(encoding)).endswith("\n1 2 1\n")
