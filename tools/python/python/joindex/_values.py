"""Decimals, times, bytes and lists, to and from the native module."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, SupportsIndex
from uuid import UUID

_EPOCH = datetime(1970, 1, 1)


class PreciseDatetime(datetime):
    """A datetime that keeps its nanoseconds, as pandas does, so that its row can be ranked again."""

    nanosecond: int = 0

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return (*super().__reduce_ex__(protocol), self.__dict__)


day_by_ordinal = date.fromordinal


def moment(nanoseconds: int, utc: bool) -> datetime:
    microseconds, rest = divmod(nanoseconds, 1000)
    plain = (_EPOCH + timedelta(microseconds=microseconds)).replace(tzinfo=UTC if utc else None)
    if not rest:
        return plain
    precise = PreciseDatetime.combine(plain, plain.timetz())
    precise.nanosecond = rest
    return precise


def duration(nanoseconds: int) -> timedelta:
    microseconds, rest = divmod(nanoseconds, 1000)
    if rest:
        raise OverflowError("a timedelta has no nanoseconds")
    return timedelta(microseconds=microseconds)


def time_of_day(nanoseconds: int) -> time:
    since_midnight = duration(nanoseconds)
    if since_midnight.days:
        raise OverflowError("a time is before 24:00")
    return (_EPOCH + since_midnight).time()


def _clock(length: timedelta) -> str:
    seconds, microseconds = divmod(abs(length) // timedelta(microseconds=1), 10**6)
    sign, nanoseconds = "-" * (length < timedelta()), getattr(abs(length), "nanoseconds", 0)
    return (
        f"{sign}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}.{microseconds:06}{nanoseconds:03}"
    )


def _spell_list(items: Any) -> tuple[str, str]:
    """As a list of text, which the index reads in the type of its column."""

    def quoted(item: Any) -> str:
        text = str(item) if isinstance(item, str | int | float) else spell(item)[1]
        return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"

    return "text[]", f"[{', '.join('NULL' if item is None else quoted(item) for item in items)}]"


def spell(value: Any) -> tuple[str, str]:
    """A type's name, and the value as text that the type reads."""
    if type(value).__name__ in ("NAType", "NaTType"):  # the missing values of pandas
        return "text", "\\N"
    if isinstance(value, bytes | bytearray | memoryview):
        return "binary", "".join(f"\\x{byte:02x}" for byte in bytes(value))
    if isinstance(value, list) or getattr(value, "ndim", 0) == 1:
        return _spell_list(value)
    if isinstance(value, UUID):
        return "text", str(value)
    if isinstance(value, Decimal):
        return "decimal", str(value)
    if isinstance(value, datetime):
        naive = value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
        whole = datetime.isoformat(naive, timespec="microseconds")
        return "timestamp", f"{whole}{getattr(value, 'nanosecond', 0):03}"
    if isinstance(value, date):
        return "date", value.isoformat()
    if isinstance(value, time):
        return "time", value.isoformat()
    if isinstance(value, timedelta):
        return "duration", _clock(value)
    numpy_types = {"b": "boolean", "i": "integer", "u": "integer", "f": "float", "M": "timestamp"}
    name = numpy_types.get(getattr(getattr(value, "dtype", None), "kind", ""))
    if name is None:
        raise TypeError(f"no column holds a value of type {type(value).__name__}")
    return name, str(value if name == "timestamp" else value.item()).replace("NaT", "\\N")
