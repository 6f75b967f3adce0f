"""Moving items to other ranks and back, by a pattern that is worked out once."""

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Array, Ints


class Route:
    """Item i of this rank goes to rank `owners[i]`. All ranks make each call."""

    def __init__(self, comm: Communicator, owners: Array) -> None:
        self._comm = comm
        if comm.size > 1:
            self._order, self._sent = comm.by_owner(owners)

    def there(self, *arrays: Array) -> list[Array]:
        """Send a value of each array for each item. They arrive in the order of their senders."""
        if self._comm.size == 1:
            self._received = np.array([len(arrays[0])])
            return list(arrays)
        grouped = [array.take(self._order, axis=0) for array in arrays]
        arrived, self._received = self._comm.alltoallv(grouped, [self._sent] * len(arrays))
        return arrived

    def back(self, answers: Array) -> Array:
        """Take an answer for each item that arrived. Return one for each that was sent."""
        if self._comm.size == 1:
            return answers
        [grouped], _ = self._comm.alltoallv([answers], [self._received])
        returned = np.empty_like(grouped)
        returned[self._order] = grouped
        return returned

    def senders(self) -> Ints:
        """Return the rank that each arrived item came from."""
        return np.repeat(np.arange(self._comm.size), self._received)


class Directory:
    """Finds values by number: that of number v is on rank v mod size, at slot v div size."""

    def __init__(self, comm: Communicator, numbers: Ints, n: int) -> None:
        """This rank takes an interest in `numbers`, which are all below n."""
        slots, owners = np.divmod(numbers, comm.size)
        self.route, self.n_owned = Route(comm, owners), len(range(comm.rank, n, comm.size))
        #: The slot of each number that any rank asked this one about.
        [self.slots] = self.route.there(slots)

    def get(self, owned: Array) -> Array:
        """Take a value for each slot. Return one for each of `numbers`."""
        return self.route.back(owned[self.slots])

    def put(self, values: Array, absent: float) -> Array:
        """Take a value for each of `numbers`, which no two ranks share. Return one a slot."""
        owned = np.full(self.n_owned, absent, values.dtype)
        [owned[self.slots]] = self.route.there(values)
        return owned

    def reduce(self, operation: np.ufunc, values: Array, owned: Array) -> Array:
        """Combine all ranks' values for each number into `owned`, in no fixed order."""
        operation.at(owned, self.slots, *self.route.there(values))
        return owned
