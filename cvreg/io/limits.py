"""How large a file may be. Each limit is far above real use, and cheap to check."""

from cvreg.errors import CvregError

MAX_COLUMNS = 100_000
MAX_LINE_BYTES = 64 * 2**20
MAX_BYTES = 4 * 2**30
MAX_PREAMBLE_LINES = 100_000
MAX_SHEET_CELLS = 100_000_000
# A table fills most of its rectangle. One that is nearly empty was stretched by a stray cell.
MAX_SPARSENESS = 20
SPARSENESS_IGNORED_CELLS = 5_000_000
# Results pack about tenfold. Far more than that, at any size worth minding, is not results.
MAX_EXPANSION = 200
EXPANSION_IGNORED_BYTES = 256 * 2**20


def _size(count: int) -> str:
    return f"{count / 2**30:.3g} GB" if count >= 2**30 else f"{count / 2**20:.3g} MB"


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise CvregError(
            f"The table has {count:,} columns; the limit is {MAX_COLUMNS:,}. "
            "Export only the results you need, one row a replication."
        )


def check_size(size: int, *, packed: int | None = None) -> None:
    """Refuse `size` bytes of content, which take `packed` bytes in a compressed file."""
    if size > MAX_BYTES:
        raise CvregError(
            f"The file holds more than the limit of {_size(MAX_BYTES)}. In Python, read it in "
            "pieces with "
            "pandas.read_csv(..., chunksize=...), and give those to fit."
        )
    if packed is not None and size > max(EXPANSION_IGNORED_BYTES, MAX_EXPANSION * packed):
        raise CvregError(
            f"The file unpacks to over {_size(EXPANSION_IGNORED_BYTES)} and over {MAX_EXPANSION} "
            "times its own size, which is the limit. If you trust it, save it as plain CSV."
        )


def check_lines(data: bytes) -> None:
    """Refuse an overlong line, by leaping to the last line end within the limit."""
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        end = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            raise CvregError(
                f"The file has a line longer than the limit of {_size(MAX_LINE_BYTES)}. "
                "Export it with one line a replication or observation."
            )
        start = end + 1


def most_cells(filled: int) -> int:
    """How large the rectangle around a sheet's `filled` cells may be."""
    return min(max(SPARSENESS_IGNORED_CELLS, MAX_SPARSENESS * filled), MAX_SHEET_CELLS)
