"""Which search serves which objective."""

from typing import Any

from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.facility import Facility
from mpisub.objectives.logdet import LogDet
from mpisub.objectives.oracle import Oracle
from mpisub.search.batched import BatchedSearch
from mpisub.search.columns import ColumnSearch
from mpisub.search.facility import FacilitySearch
from mpisub.search.logdet import LogDetSearch
from mpisub.search.search import Search

#: An objective needs a row here only if a search of its own is quicker.
_SPECIALISED: dict[type[Oracle], type[Search[Any]]] = {
    Columnwise: ColumnSearch,
    Facility: FacilitySearch,
    LogDet: LogDetSearch,
}


def search_for(f: Oracle) -> Search[Any]:
    return _SPECIALISED.get(type(f), BatchedSearch)(f)
