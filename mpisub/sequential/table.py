"""Which search serves which objective."""

from typing import Any

from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.facility import Facility
from mpisub.objectives.logdet import LogDet
from mpisub.objectives.oracle import Oracle
from mpisub.sequential.batched import BatchedSearch
from mpisub.sequential.columns import ColumnSearch
from mpisub.sequential.facility import FacilitySearch
from mpisub.sequential.logdet import LogDetSearch
from mpisub.sequential.search import Search

#: An objective needs a row here only if a search of its own is quicker.
_SPECIALISED: dict[type[Oracle], type[Search[Any]]] = {
    Columnwise: ColumnSearch,
    Facility: FacilitySearch,
    LogDet: LogDetSearch,
}


def search_for(f: Oracle) -> Search[Any]:
    return _SPECIALISED.get(type(f), BatchedSearch)(f)
