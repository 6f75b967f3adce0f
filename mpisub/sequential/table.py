"""Which search serves which objective."""

from typing import Any

from mpisub.constraints.constraint import Constraint
from mpisub.constraints.rule import BY_GAIN, Rule
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.facility import Facility
from mpisub.objectives.facility_in_groups import SmallGroups
from mpisub.objectives.logdet import LogDet
from mpisub.objectives.oracle import Oracle
from mpisub.objectives.within_groups import WithinGroups
from mpisub.sequential.batched import BatchedSearch
from mpisub.sequential.columns import ColumnSearch
from mpisub.sequential.facility import FacilitySearch
from mpisub.sequential.groups import GroupSearch, SmallGroupsSearch
from mpisub.sequential.logdet import LogDetSearch
from mpisub.sequential.search import Search

#: An objective needs a row here only if a search of its own is quicker.
_SPECIALISED: dict[type[Oracle], type[Search[Any]]] = {
    Columnwise: ColumnSearch,
    Facility: FacilitySearch,
    LogDet: LogDetSearch,
    SmallGroups: SmallGroupsSearch,
    WithinGroups: GroupSearch,
}


def search_for(f: Oracle, constraint: Constraint, rule: Rule = BY_GAIN) -> Search[Any]:
    kinds = (search for oracle, search in _SPECIALISED.items() if isinstance(f, oracle))
    return next(kinds, BatchedSearch)(f, constraint, rule)
