"""The events and the manual's settings that the tests of formats share."""

import re
import tomllib

from doubleae_trigger.base import parse
from doubleae_trigger.events import GLOBAL_TRIGGER, WordFormat
from doubleae_trigger.events._layout import CollectionWords
from doubleae_trigger.events.readers import ReadOptions
from doubleae_trigger.events.readers._options import Slots
from tests.events.readers.public_data import trigger_words
from tests.support import ROOT

WORDS = trigger_words(300)


def documented(word):
    """The manual's example that has this word."""
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/events.md").read_text(), re.DOTALL)
    (block,) = (block for block in blocks if word in block and block.startswith("[events]"))
    return vars(parse(ReadOptions, tomllib.loads(block)["events"]))


def of(kind, words=WORDS):
    return words[:, GLOBAL_TRIGGER.find(kind).slots]


MET_LAST = {"slot_order": (Slots("electron", 4), Slots("muon", 4), Slots("jet", 10), Slots("met"))}
WITH_TAKEN = WordFormat(
    collections=(CollectionWords("met", phi_from_zero=True), CollectionWords("ht"), CollectionWords("taken"))
)
