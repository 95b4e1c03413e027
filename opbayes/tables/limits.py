"""The largest inputs that opbayes reads. Each lies well above real use."""

from opbayes.errors import InputError

MODEL_FILE_BYTES = 50 * 10**6
TABLE_BYTES = 500 * 10**6
UNPACKED_WORKBOOK_BYTES = 2000 * 10**6
SHEET_AREA = 50 * 10**6  # rows × columns: a sheet is held whole
ROWS = 5 * 10**6
CELLS = 5000
YEARS = 500


def require_at_most(limit: int, found: int, what: str, remedy: str) -> None:
    if found > limit:
        raise InputError(f"has {found:,} {what}, above the limit of {limit:,}; {remedy}")


def require_few_rows(rows: int) -> None:
    require_at_most(ROWS, rows, "rows", "leave out the years or the small losses that the model does not use")
