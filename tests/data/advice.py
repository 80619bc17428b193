"""Following the remedy in a message to the letter."""

import re

import pandas as pd
import pytest


def refusal(call, *args, **kwargs):
    """Return the message with which a call is refused."""
    with pytest.raises(ValueError, match=r"\w") as caught:
        call(*args, **kwargs)
    return str(caught.value)


def snippets(message):
    return re.findall("`([^`]+)`", message)


def follow(message, which=0, **names):
    """Run one piece of code from a message, and return the names; a bare value is "result"."""
    code = snippets(message)[which]
    assigns = re.match(r"[\w, \[\]']+ = ", code)
    names = {"pd": pd, **names}
    exec(code if assigns else f"result = {code}", names)
    return names
