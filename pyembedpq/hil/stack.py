"""A bound on stack use, from the call graphs that GCC writes with -fcallgraph-info=su."""

import functools
import re
from collections import defaultdict
from collections.abc import Iterable

from pyembedpq.errors import ConfigError

_FRAME = re.compile(r'node: \{ title: "([^"]+)" label: "[^"]*?\\n(\d+) bytes \(([a-z,]+)\)')
_CALL = re.compile(r'edge: \{ sourcename: "([^"]+)" targetname: "([^"]+)"')
_INDIRECT = "__indirect_call"
_ENTRIES = ("init", "state_bytes", "channels", "process")


def _name(title: str) -> str:
    """A static function's title starts with its file."""
    return title.rpartition(":")[2]


def stack_bound(entry_graph: str, other_graphs: Iterable[str], linked: set[str]) -> int:
    """Bytes on the deepest path from an adapter's entry points, which are in `entry_graph`.

    `linked` names the functions in the image. A call through a pointer is taken to reach the
    deepest of those that no direct call reaches. The compiler's own helpers count as 0.
    """
    # A static function may share its name with one in a file that the linker has discarded.
    kept = (g for g in other_graphs if any(title in linked for title, _, _ in _FRAME.findall(g)))
    text = "\n".join([entry_graph, *kept])
    frames = {title: (int(size), kind) for title, size, kind in _FRAME.findall(text)}
    calls = defaultdict(set)
    for caller, callee in _CALL.findall(text):
        calls[caller].add(callee)
    entries = {title for title, _, _ in _FRAME.findall(entry_graph) if _name(title) in _ENTRIES}
    present = {title for title in frames if _name(title) in linked}
    called = {callee for title in present for callee in calls[title]}
    calls[_INDIRECT] = present - called - entries
    path: list[str] = []

    @functools.cache
    def depth(title: str) -> int:
        size, kind = frames.get(title, (0, "static"))
        if title in path or kind == "dynamic":
            raise ConfigError(f"the stack has no bound: {title} recurses or has a variable frame")
        path.append(title)
        deepest = max(map(depth, calls[title]), default=0)
        path.pop()
        return size + deepest

    return max(map(depth, entries), default=0)
