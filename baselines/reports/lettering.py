"""Users' names in pictures, in scripts that Matplotlib's own font lacks."""

from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure

__all__ = ["Canvas"]

_OWN_FONT = "DejaVu Sans"


class Canvas(Figure):
    """A figure that knows which fonts its names need.

    Attributes:
        key: The mark, such as "[1]", that stands for each name which no installed font can draw.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.families = [_OWN_FONT]
        self.key: dict[str, str] = {}

    def legible(self, name: str) -> str:
        """`name` if it can be drawn, and otherwise its mark: never a row of boxes."""
        name = " ".join(name.split())
        needed = [_family_for(letter) for letter in name]
        if None in needed:
            return self.key.setdefault(name, f"[{len(self.key) + 1}]")
        self.families += [each for each in dict.fromkeys(needed) if each and each not in self.families]
        return name


@cache
def _family_for(letter: str) -> str | None:
    # Last Resort has a box for every letter.
    others = {each.name for each in font_manager.fontManager.ttflist if each.style == "normal"}
    for family in [
        _OWN_FONT,
        *sorted(each for each in others if "lastresort" not in each.lower().replace(" ", "")),
    ]:
        try:
            path = font_manager.findfont(
                font_manager.FontProperties(family=[family]), fallback_to_default=False
            )
            if font_manager.get_font(path).get_char_index(ord(letter)):
                return family
        except (OSError, RuntimeError, ValueError):  # A font that is gone, or that FreeType cannot scale.
            continue
    return None
