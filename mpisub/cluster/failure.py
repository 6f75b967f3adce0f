"""What is said of a rank that has failed."""

import socket
import traceback

from mpisub.errors import InputError, RankError

OUT_OF_MEMORY = "out of memory; use more nodes, or a lower -k."


def rank_error(error: BaseException, rank: int) -> RankError:
    if isinstance(error, RankError):
        return error
    cause = "\n" + "".join(traceback.format_exception(error)).rstrip()
    cause = f" {OUT_OF_MEMORY}" if isinstance(error, MemoryError) else cause
    return RankError(f"rank {rank} failed on {socket.gethostname()}:{cause}")


def stand_in(error: BaseException, rank: int, is_local: bool) -> Exception:
    """Return an error that any rank can unpickle. A local one is not what every rank would find."""
    if not isinstance(error, InputError):
        return rank_error(error, rank)
    is_placed = str(error).startswith(f"rank {rank} ")
    place = f" (Found by rank {rank}, on {socket.gethostname()}.)"
    return InputError(f"{error}{place if is_local and not is_placed else ''}")
