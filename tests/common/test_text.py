import codecs
import gzip
import io
import os
import zipfile

import pytest

from common.errors import InputError
from common.system.text import Source, decode, read_source, stream_lines

TEXT = "name,x_m\nCafé “Süd” €,1\n"
SAVED = {
    "utf-8": TEXT.encode(),
    "utf-8 with mark": TEXT.encode("utf-8-sig"),
    "utf-16-le with mark": codecs.BOM_UTF16_LE + TEXT.encode("utf-16-le"),
    "utf-16-be with mark": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16-le": TEXT.encode("utf-16-le"),
    "utf-16-be": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "code page": TEXT.encode("cp1252"),
    "utf-8 with a stray byte": TEXT.encode().replace("é".encode(), b"\xe9"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "joined": b"".join(line.encode("utf-8-sig") for line in TEXT.splitlines(keepends=True)),
    "dos end mark": TEXT.encode() + b"\x1a",
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_gives_the_same_text_whole_or_streamed(form, tmp_path):
    path = tmp_path / "mon fichier é.csv"
    path.write_bytes(SAVED[form])
    assert decode(read_source(path, 1000)) == TEXT
    assert "".join(stream_lines(path, 1000)) == TEXT


def test_a_code_page_is_noticed_after_a_long_ascii_start(tmp_path):
    text = "plain\n" * 20_000 + "Café\n"
    path = tmp_path / "late.csv"
    path.write_bytes(text.encode("cp1252"))
    assert decode(read_source(path, 1 << 20)) == text
    assert list(stream_lines(path, 100))[-1] == "Café\n"


def test_a_guessed_code_page_is_reported_once(caplog):
    decode(Source("clean.csv", TEXT.encode()))
    for _ in range(2):
        decode(Source("guessed.csv", "Школа".encode("cp1251")))
    (warning,) = caplog.messages
    assert warning.startswith("guessed.csv is not UTF-8")


def workbook():
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    return data.getvalue()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (workbook(), "workbook.*save it as CSV"),
        (gzip.compress(b"x_m,y_m\n"), "gzip"),
        (bytes(range(256)), "binary"),
        (bytes(100), "binary"),
    ],
    ids=["xlsx", "gzip", "bytes", "zeros"],
)
def test_binary_files_are_named_as_such(data, cause):
    with pytest.raises(InputError, match=f"^users.csv: .*{cause}"):
        decode(Source("users.csv", data))


@pytest.mark.parametrize(
    "data", [workbook(), gzip.compress(b"1,2\n"), bytes(range(256)) + bytes(500)], ids=["xlsx", "gzip", "bytes"]
)
def test_binary_files_are_not_streamed(data, tmp_path):
    (tmp_path / "scan").write_bytes(data)
    with pytest.raises(InputError, match=r"not text|gzip"):
        list(stream_lines(tmp_path / "scan", 1000))


def test_nuls_pass_in_a_streamed_log_only(tmp_path):
    text = "1,2\n" + "\0" * 99 + "3,4\n" * 5
    (tmp_path / "log").write_text(text)
    assert "".join(stream_lines(tmp_path / "log", 1000)) == text
    with pytest.raises(InputError, match="binary"):
        decode(Source("users.csv", text.encode()))


@pytest.mark.parametrize("read", [read_source, lambda path, limit: list(stream_lines(path, limit))])
def test_paths_that_are_not_files(read, tmp_path):
    (tmp_path / "file").write_text("")
    for name, cause in [("absent", "no such file"), ("", "a folder"), ("file/below", "cannot be read")]:
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name, 10)


def test_the_size_limit_is_inclusive(tmp_path):
    path = tmp_path / "ten"
    path.write_bytes(b"0123456789")
    assert read_source(path, 10) == Source(str(path), b"0123456789")
    with pytest.raises(InputError, match="limit of 9 bytes"):
        read_source(path, 9)


@pytest.mark.skipif(not os.path.lexists("/dev/zero"), reason="needs an endless file")
def test_an_endless_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_source(tmp_path / "/dev/zero", 1 << 20)


def test_streaming_stops_at_an_overlong_line(tmp_path):
    path = tmp_path / "long"
    path.write_text("short\n" + "x" * 100)
    lines = stream_lines(path, 20)
    assert next(lines) == "short\n"
    with pytest.raises(InputError, match="line 2: longer than"):
        next(lines)
