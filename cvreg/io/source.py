"""From a path or an open file to its bytes, unpacked, and from those to UTF-8.

Names are not trusted: the first bytes say how a file is packed and encoded. What is not text is
refused here, by the name of its format where that can be told.
"""

import codecs
import io
import os
import re
import zlib
from importlib import import_module
from typing import IO, Any

from cvreg.errors import CvregError
from cvreg.io import limits
from cvreg.io.findings import Findings, argument

Source = str | os.PathLike[str] | IO[Any]

_CHUNK = 2**24
_PACKERS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY&SY", "lzma": rb"\xfd7zXZ\x00"}


def load(source: Source, findings: Findings) -> bytes | str:
    """The content of `source`: text if it is open in text mode, else bytes."""
    content = _from_path(source) if isinstance(source, (str, os.PathLike)) else _from_file(source)
    if isinstance(content, bytes):
        for packer, signature in _PACKERS.items():
            if re.match(signature, content):
                findings.detected.append(f"compression: {packer}")
                return _unpack(content, packer)
    return content


def _from_path(path: str | os.PathLike[str]) -> bytes | str:
    name = os.fsdecode(path)
    try:
        with open(os.path.expanduser(name), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.check_size(size)
            return file.read() if size else _read_to_end(file)  # a pipe has no size
    except CvregError:
        raise
    except (OSError, ValueError) as error:
        raise CvregError(_why_not(name, error)) from error


def _why_not(name: str, error: Exception) -> str:
    if "://" in name:
        return f"Only local files are read. Download {name!r} first, and give its path."
    if os.path.isdir(name):
        return f"{name!r} is a folder. Give the path of one file in it."
    if isinstance(error, FileNotFoundError):
        return f"There is no file {name!r}. Check the path; the current folder is {os.getcwd()}."
    return f"Cannot open {name[:200]!r}: {getattr(error, 'strerror', None) or error}."


def _from_file(file: IO[Any]) -> bytes | str:
    if not hasattr(file, "read"):
        raise CvregError(f"Give a path or an open file to read; got {type(file).__name__}.")
    try:
        return _read_to_end(file)
    except CvregError:
        raise
    except UnicodeError as error:
        raise CvregError(
            "The file is not in the encoding it was opened with. Give its path, or open it "
            "with mode 'rb'."
        ) from error
    except (OSError, EOFError, ValueError) as error:
        raise CvregError(f"Cannot read the open file: {error}") from error


def _read_to_end(file: IO[Any], *, packed: int | None = None) -> Any:
    chunks, size = [], 0
    while chunk := file.read(_CHUNK):
        size += len(chunk)
        limits.check_size(size, packed=packed)
        chunks.append(chunk)
    return chunk.join(chunks)  # the last read is empty, and of the file's own type


def _unpack(data: bytes, packer: str) -> bytes:
    module = import_module(packer)
    try:
        with module.open(io.BytesIO(data)) as file:
            return _read_to_end(file, packed=len(data))
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
        raise CvregError(
            f"The {packer} file is cut short or damaged. Copy or export it again."
        ) from error


# ---- Any encoding to UTF-8 ----

_SAMPLE = 2**16
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_BINARY = "The file is binary, not a table. Export it as CSV, a workbook or Parquet."
_OTHER_FORMATS = {
    rb"%PDF-": "a PDF document",
    rb"\s*<(\?xml|!doctype|html|table)": "HTML or XML",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
}


def as_utf8(content: bytes | str, encoding: str | None, findings: Findings) -> bytes:
    """`content` in UTF-8, without byte-order marks, and with a line feed in each line end."""
    if isinstance(content, str):
        data = content.encode(errors="replace")
    else:
        data = _recode(content, encoding, findings)
    if b"\xef" in data:  # marks are also left inside files that were joined
        data = data.replace(codecs.BOM_UTF8, b"")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if re.search(rb"\r[^\n]", data[:_SAMPLE]):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    _check_text(data)
    return data


def _recode(data: bytes, given: str | None, findings: Findings) -> bytes:
    encoding = given or _marked_encoding(data) or ("utf-8" if _is_utf8(data) else None)
    if encoding is None:
        _check_text(data)
        encoding = _code_page(data)
        findings.detected.append(f"encoding: {encoding}, a guess that affects only text")
    else:
        findings.detected.append(f"encoding: {encoding}")
    if encoding == "utf-8" and data.isascii():
        return data
    try:
        return data.decode(encoding).encode()
    except (LookupError, TypeError) as error:
        raise CvregError(f"No encoding is named {encoding!r}. Try utf-8 or cp1252.") from error
    except UnicodeError as error:
        raise CvregError(
            f"The file is not valid {encoding}: it is cut short, or in another encoding. "
            f"Name that one, as in {argument('encoding', 'cp1252')}."
        ) from error


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or a zero in every other byte."""
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    sample = data[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > 0.3 * len(sample) and min(even, odd) < 0.02 * len(sample):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _code_page(data: bytes) -> str:
    """The likeliest legacy encoding.

    A table has too few words for a detector to tell the Latin code pages apart, so accents
    scattered among ASCII letters are taken as Western. Other scripts come in runs.
    """
    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start() if first else 0) + 1
    words = re.findall(rb"[A-z]*[\x80-\xff][@-~\x80-\xff]*", data[start : start + _SAMPLE])
    sample = b" ".join(dict.fromkeys(words))
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if 2 * sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)):
        from charset_normalizer import from_bytes

        for match in from_bytes(sample, cp_isolation=_CODE_PAGES):
            if _decodes(data, match.encoding):
                return match.encoding
    return next(page for page in ("cp1252", "cp1250", "latin-1") if _decodes(data, page))


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _check_text(data: bytes) -> None:
    sample = data[:_SAMPLE]
    if sample.startswith(b'{"format": "cvreg-runs"'):
        raise CvregError(
            "The file holds saved runs, not a table. Open it with cvreg.Runs.load(path), or give "
            "its path to a command that analyses runs, such as cvreg fit."
        )
    for signature, name in _OTHER_FORMATS.items():
        if re.match(signature, sample, re.IGNORECASE):
            raise CvregError(f"The file is {name}, not a table. Export it as CSV or a workbook.")
    if len(_CONTROL.findall(sample)) > len(sample) / 100:
        raise CvregError(_BINARY)
    if (zero := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, zero) + 1
        raise CvregError(
            f"Line {line} holds a NUL byte, so the file is damaged or binary. Export it again."
        )
    if not re.search(rb"\S", data):
        raise CvregError("The file is empty. Check that the export finished, and repeat it.")
