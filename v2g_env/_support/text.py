"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """A user's text without control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
