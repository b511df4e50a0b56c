"""The limits on what is read, which keep a damaged or hostile file from using up the memory or the disk."""

from cdm_smc.support.errors import InputError

MAX_LINE_LENGTH = 1_000_000
MAX_COLUMNS = 10_000
MAX_KEYS = 100_000
MAX_JSON_BYTES = 200 * 10**6
MAX_JSON_DEPTH = 32
TOO_DEEP = f"it is nested more deeply than the limit of {MAX_JSON_DEPTH} levels."
_MAX_UNPACKED_BYTES = 8 * 10**9
#: The limit on the compression ratio applies only to files that unpack to more than `_SMALL_FILE_BYTES`.
_MAX_COMPRESSION_RATIO, _SMALL_FILE_BYTES = 200, 50 * 10**6


def check_width(columns: int) -> None:
    """Refuse a table with too many columns."""
    if columns > MAX_COLUMNS:
        raise InputError(f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Put each series in a column.")


def check_json_size(size: int) -> None:
    """Refuse a JSON document of too many bytes, since it is parsed in memory."""
    if size > MAX_JSON_BYTES:
        raise InputError(
            f"it is a JSON document over the limit of {MAX_JSON_BYTES // 10**6} MB. Write it as JSON Lines or CSV."
        )


def check_unpacked_size(unpacked: int, packed: int) -> None:
    """Refuse a compressed file that unpacks to too many bytes."""
    if unpacked > min(_MAX_UNPACKED_BYTES, max(_SMALL_FILE_BYTES, _MAX_COMPRESSION_RATIO * packed)):
        raise InputError(
            f"it unpacks to more than the limit, which is {_MAX_COMPRESSION_RATIO} times its size and "
            f"{_MAX_UNPACKED_BYTES // 10**9} GB. Unpack it yourself, or pipe it in."
        )
