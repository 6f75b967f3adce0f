"""The errors that a run ends with."""


class InputError(ValueError):
    """Bad data or settings. The message names the place and the cure."""


class RankError(RuntimeError):
    """Another rank failed, or the ranks disagree, so this one stops too."""
