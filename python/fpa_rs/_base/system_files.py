"""The small text files in which Linux describes a process and its limits."""

from pathlib import Path


def numbers(path: Path) -> dict[str, int]:
    """The lines of a file that are a name and then a number."""
    lines = (line.split() for line in read(path).splitlines())
    return {words[0].rstrip(":"): int(words[1]) for words in lines if len(words) > 1 and words[1].isdigit()}


def read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
