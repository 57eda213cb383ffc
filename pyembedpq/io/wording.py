"""Lists, counts and names, as messages spell them."""

from collections import Counter
from collections.abc import Sequence


def listed(items: Sequence[object], total: int | None = None, shown: int = 5) -> str:
    """The first few items, for a message."""
    more = (len(items) if total is None else total) - min(shown, len(items))
    return ", ".join(map(str, items[:shown])) + (f" and {more} more" if more > 0 else "")


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"


def told_apart(names: Sequence[str]) -> list[str]:
    """A name that comes more than once gains its number in the list."""
    uses = Counter(names)
    return [f"{name} #{at}" if uses[name] > 1 else name for at, name in enumerate(names, 1)]
