"""The file and line of a piece of NMODL. NEURON's parser tells none, so the text is looked up."""

import re
from collections.abc import Iterable
from functools import cached_property

# Its group holds a comment; a match without one is C code, in which : and ? start no comment.
_COMMENT_OR_VERBATIM = re.compile(
    r"\bVERBATIM\b.*?\bENDVERBATIM\b|(\bCOMMENT\b.*?\bENDCOMMENT\b|(?:[:?]|\bTITLE\b)[^\n]*)", re.S
)
# NEURON keeps an included file's text in place, between these marks.
_INCLUDE_MARK = re.compile(r':::INCLUDE "(.*)"|:::end INCLUDE')
# The parser prints some things otherwise than they were written, so ever shorter starts are tried.
_SEARCH_LENGTHS = (200, 60, 20, 8)  # characters


def nmodl_only(code: str) -> str:
    """Return code without its comments and its VERBATIM blocks."""
    return _COMMENT_OR_VERBATIM.sub("", code)


def _without_comments(code: str) -> str:
    """Return code without its comments, and with all else on the lines where it was."""
    return _COMMENT_OR_VERBATIM.sub(
        lambda match: "\n" * match[0].count("\n") if match[1] else match[0], code
    )


def _squeezed(code: str) -> str:
    return "".join(code.lower().split())


class CodeLines:
    """A mechanism's code as NEURON keeps it, with the files that it includes.

    Attributes
    ----------
    code
        The text in ASCII, without NEURON's marks.
    origins
        The file and the line that each of its lines comes from.
    """

    def __init__(self, code: str, file: str) -> None:
        self.file = file
        self.origins: list[str] = []
        lines = []
        open_files = [file]
        line_numbers = [0]
        for line in code.replace("\r\n", "\n").replace("\r", "\n").split("\n"):
            mark = _INCLUDE_MARK.search(line)
            if not mark and line.startswith(":::realpath"):
                continue
            line_numbers[-1] += 1
            if not mark:
                lines.append(line.encode("ascii", "replace").decode())
                self.origins.append(f"{open_files[-1]}, line {line_numbers[-1]}")
            elif mark[1]:
                open_files.append(mark[1])
                line_numbers.append(0)
            else:
                open_files.pop()
                line_numbers.pop()
        self.code = "\n".join(lines)

    @cached_property
    def _characters(self) -> tuple[str, list[int]]:
        """The code in lower case without comments and spaces, and the line of each character."""
        lines = [_squeezed(line) for line in _without_comments(self.code).split("\n")]
        return "".join(lines), [index for index, line in enumerate(lines) for _ in line]

    def locate(self, pieces: Iterable[str]) -> str:
        """Return the file and line of the last piece of code. Each lies within the one before."""
        characters, line_of_character = self._characters
        start = None
        for piece in pieces:
            wanted = _squeezed(_without_comments(piece))
            for length in _SEARCH_LENGTHS:
                position = characters.find(wanted[:length], start)
                if position >= 0:
                    start = position
                    break
        return self.file if start is None else self.origins[line_of_character[start]]
