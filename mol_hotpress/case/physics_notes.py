"""Keep the names of a user's physics with what was made with it, and warn if that runs without."""

import json
import re
from typing import Any

from mol_hotpress.errors import warn

from .users_physics import Physics, Piece, pieces_of

#: A file cannot hold code, so a comment says what belongs with it.
_NOTE = re.compile(r"^# Made with physics=(\[.*\])\. .*\n?", re.MULTILINE)
#: The table among a material's values that keeps such a note.
MADE_WITH = "made_with"


def with_note(text: str, words: str) -> str:
    """Return a file's text under a note of this physics, in place of any earlier one."""
    note = f"# Made with physics={words}. Pass that again, or delete this line.\n"
    return (note if words else "") + _NOTE.sub("", text)


def noted_in(text: str) -> str:
    """Return the physics that `with_note` has noted in a file's text, if any."""
    return found[1] if (found := _NOTE.search(text)) else ""


def warn_of_missing(case: Any, physics: Any) -> None:
    """Warn if a case or its material was made with physics that is not given now."""
    if case.physics.missing:
        warn_if_unlike("This case", case.physics.missing, pieces_of(physics))
    else:
        words = json.loads(case.material_values).get(MADE_WITH, {}).get("physics", "")
        warn_if_unlike("This case's material", words, pieces_of(physics))


def warn_if_unlike(subject: str, words: str, pieces: tuple[Piece, ...]) -> None:
    """Warn if something was made with some physics, `in_words`, that these pieces lack."""
    if words and words != Physics(pieces).words:
        instead = "with other physics" if pieces else "without any"
        warn(
            f"{subject} was made with its own physics, but now runs {instead}, so its values no "
            f"longer hold. In Python, pass the same again: physics={words}."
        )
