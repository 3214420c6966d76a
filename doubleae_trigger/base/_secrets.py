"""Takes the passwords and tokens of URLs out of any text that is printed or stored."""

import re

# A path that was made of a URL has lost one slash of the two.
_USER_AND_PASSWORD = re.compile(r"(?<=[A-Za-z0-9]:)(//?)[^/\s?#]*@")
_QUERY = re.compile(r"""((?<=[A-Za-z0-9]):/[^\s?#]{1,2000})[?#]\S*?(?=['")]*[,;:.]?(\s|$))""")


def without_secrets(text: str) -> str:
    """Remove the user, the password and the query from each URL in the text.

    Nothing tells a token from a harmless parameter, so the whole query goes.
    """
    return _QUERY.sub(r"\1", _USER_AND_PASSWORD.sub(r"\1", text))
