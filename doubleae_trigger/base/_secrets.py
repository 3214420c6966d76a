"""Takes the passwords and tokens of URLs out of any text that is printed or stored."""

import re

# A path that was made of a URL has lost one slash of the two.
_USER_AND_PASSWORD = re.compile(r"(?<=[A-Za-z0-9]:)(//?)[^/\s?#]*@")
_URL = re.compile(r"(?<=[A-Za-z0-9]):/\S*")
_PUNCTUATION = "'\"),;:."


def split_query(url: str) -> tuple[str, str]:
    """Split a URL before its first ? or #."""
    address = re.split(r"[?#]", url, maxsplit=1)[0]
    return address, url[len(address) :]


def _without_query(match: re.Match[str]) -> str:
    """Cut a URL at its query, but keep the sentence's punctuation that follows it."""
    address, query = split_query(match[0])
    return address + query[len(query.rstrip(_PUNCTUATION)) :]


def without_secrets(text: str) -> str:
    """Remove the user, the password and the query from each URL in the text.

    Nothing tells a token from a harmless parameter, so the whole query goes.
    """
    return _URL.sub(_without_query, _USER_AND_PASSWORD.sub(r"\1", text))
