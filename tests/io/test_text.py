import gzip

import pytest

from odkit.errors import InputError
from odkit.io.atomic import atomic_folder, atomic_path, write_text
from odkit.io.tables.csv_cells import safe_cell
from odkit.io.text import content_lines, parse_number, plain_outside_quotes, read_text

TEXT = "name = Nançay – 5 µs\nF0 29.7\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "f") == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(b"text", mtime=0), "gzip"),
        (b"PK\x03\x04...", "workbook"),
        (b"a long line\0of text", "binary"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
        (b"x" * 101, "larger than the limit"),
    ],
)
def test_what_is_not_text_is_refused_by_name(tmp_path, data, cause):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", max_bytes=100)


@pytest.mark.parametrize(("name", "cause"), [("absent", "no such file"), (".", "cannot be read"), ("\0", "cannot be")])
def test_a_bad_path_is_bad_input(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name)


def test_content_lines_keep_their_numbers():
    assert list(content_lines("# note\n\n\tF1\u00a0−3 \n")) == [(3, "F1 -3")]


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1_000", "１", "", "1,5"])
def test_only_plain_finite_numbers_are_numbers(text):
    assert parse_number("-1.5D-3") == -0.0015
    with pytest.raises(InputError):
        parse_number(text)


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path):
    write_text(tmp_path / "a.txt", "earlier")
    with pytest.raises(InputError, match="No space"), atomic_path(tmp_path / "a.txt") as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a.txt": "earlier"}


def test_a_folder_gets_all_of_its_files_or_none(tmp_path):
    write_text(tmp_path / "a", "earlier")
    write_text(tmp_path / "notes", "mine")
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path) as staging:
        (staging / "a").write_text("later")
        raise KeyboardInterrupt
    assert (tmp_path / "a").read_text() == "earlier"
    with atomic_folder(tmp_path) as staging:
        (staging / "a").write_text("later")
        write_text(staging / "b", "new")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a": "later", "b": "new", "notes": "mine"}


def test_a_folder_in_the_way_stops_every_move(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="is a folder"), atomic_folder(tmp_path) as staging:
        (staging / "a").touch()
        (staging / "b").touch()
    assert [file.name for file in tmp_path.iterdir()] == ["b"]


def test_a_file_in_place_of_the_folder_is_bad_input(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="cannot be written"):
        write_text(tmp_path / "out" / "a", "text")


@pytest.mark.parametrize(
    ("text", "cell"),
    [("B1821-24", "B1821-24"), ("=1+1", "'=1+1"), ("\t@SUM(A1)", "' @SUM(A1)"), ("-2", "'-2"), ("a\n=b", "a =b")],
)
def test_a_cell_is_never_a_formula(text, cell):
    assert safe_cell(text) == cell


def test_what_comes_along_with_pasted_text_is_dropped(tmp_path):
    (tmp_path / "x").write_bytes("```toml\n\x1b[31mé\x1b[0m ".encode() + b"\xe9\n```")
    assert read_text(tmp_path / "x") == "\né é\n"


def test_another_code_page_and_a_binary_kernel_are_named(tmp_path):
    (tmp_path / "x").write_bytes("a\nname = Луна".encode("cp1251"))
    with pytest.warns(UserWarning, match="line 2: is in a code page"):
        read_text(tmp_path / "x")
    (tmp_path / "x").write_bytes(b"DAF/SPK \0\0")
    with pytest.raises(InputError, match="SPK"):
        read_text(tmp_path / "x")


def test_a_non_breaking_space_survives_only_in_a_path():
    text = 'a~=~"b~c"\nfile~= "d~e.par"'.replace("~", "\u00a0")
    assert plain_outside_quotes(text) == 'a = "b c"\nfile = "d\u00a0e.par"'
