"""Decks that several tests share."""

from io import StringIO

from clmfort.legacy import MAIN
from clmfort.legacy.fixtures import fixture_text

ANGLES = fixture_text("angles", "angles.deck")


def punch(*records, width=5):
    """A deck: the first record under 4I5, and each of the others on one card."""
    header, *rest = (record.split() for record in records)
    cards = ["".join(word.rjust(5) for word in header)]
    cards += ["".join(word.rjust(width) for word in record) for record in rest]
    return "\n".join(cards) + "\n"


def with_card(number, card, deck=ANGLES):
    """`deck` with one card replaced, or taken out if `card` is None."""
    cards = deck.splitlines()
    cards[number - 1 : number] = [] if card is None else [card]
    return "\n".join(cards) + "\n"


def listing(deck=ANGLES, **options):
    page = StringIO()
    MAIN(deck if callable(deck) else StringIO(deck), file=page, **options)
    return page.getvalue()
