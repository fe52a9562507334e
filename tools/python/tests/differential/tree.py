"""The text of a query as a tree, whose parts can be swapped for simpler ones."""

import re
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Node:
    """A node may stand wherever another of its kind does, and so may the text `simplest`."""

    kind: str
    parts: tuple
    simplest: str | None = None

    def __str__(self):
        return "".join(map(str, self.parts))

    def descendants(self):
        for part in self.parts:
            if isinstance(part, Node):
                yield part
                yield from part.descendants()

    def simplifications(self):
        """Yields each tree that is simpler in one place, the boldest first."""
        if self.simplest is not None and len(self.simplest) < len(str(self)):
            yield Node(self.kind, (self.simplest,))
        yield from (node for node in self.descendants() if node.kind == self.kind != "")
        for at, part in enumerate(self.parts):
            for simpler in part.simplifications() if isinstance(part, Node) else ():
                yield replace(self, parts=(*self.parts[:at], simpler, *self.parts[at + 1 :]))


def filled(template, fill):
    """The parts of a template in which `fill(name)` stands for each `{name}`."""
    pieces = re.split(r"\{(\w+)\}", template)
    return tuple(fill(piece) if at % 2 else piece for at, piece in enumerate(pieces))


def text(*parts):
    return Node("", parts)


def optional(*parts):
    return Node("", parts, simplest="")


def listed(items, separator=", "):
    return text(*[part for item in items for part in (separator, item)][1:])
