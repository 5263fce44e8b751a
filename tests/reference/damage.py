"""Slips of typing. Text with one slip takes a parser much further than random characters do."""

import re


def damaged(text, random, odd):
    """The text with up to two of its tokens replaced by up to two of `odd`."""
    pieces = re.findall(r"\w+|\s+|\S", text)
    at = random.randrange(len(pieces))
    pieces[at : at + random.randint(0, 2)] = random.choices(odd, k=random.randint(0, 2))
    return "".join(pieces)
