"""Compiled loops for set cover. A set's items are `items[starts[set]:starts[set + 1]]`."""

from mpisub.core.arrays import Array, Floats, Ints, Mask
from mpisub.jit import helper, kernel
from mpisub.sequential.lazy_greedy import sift_down

_SAMPLED = 64


@kernel
def reduce_costs(
    starts: Ints, items: Array, costs: Floats, prices: Floats, reduced: Floats, uses: Floats
) -> None:
    """Take its items' prices off each set's cost. Count the items of sets that fall below 0."""
    for row in range(len(costs)):
        worth = 0.0
        for entry in range(starts[row], starts[row + 1]):
            worth += prices[items[entry]]
        reduced[row] = costs[row] - worth
        if worth > costs[row]:
            for entry in range(starts[row], starts[row + 1]):
                uses[items[entry]] += 1


@kernel
def keep_lowest(starts: Ints, items: Array, reduced: Floats, lowest: Floats, sets: Ints) -> None:
    """List for each item the few sets of lowest reduced cost that have it, in order."""
    last = lowest.shape[1] - 1
    for row in range(len(reduced)):
        for entry in range(starts[row], starts[row + 1]):
            item, place = items[entry], last
            if reduced[row] < lowest[item, last]:
                while place and reduced[row] < lowest[item, place - 1]:
                    lowest[item, place] = lowest[item, place - 1]
                    sets[item, place], place = sets[item, place - 1], place - 1
                lowest[item, place], sets[item, place] = reduced[row], row


@helper
def _merit(
    starts: Ints, items: Array, cost: float, prices: Floats, weights: Floats, counts: Ints,
    row: int, missing: float,
) -> float:  # fmt: skip
    """Minus Caprara, Fischetti and Toth's score, which only falls as items are covered."""
    gain = 0.0
    for entry in range(starts[row], starts[row + 1]):
        is_open = counts[items[entry]] == 0
        gain += weights[items[entry]] * is_open
        cost -= prices[items[entry]] * is_open
    if gain == 0:
        return -1e308
    return -cost / min(gain, missing) if cost > 0 else -cost * min(gain, missing)


@kernel
def priced_greedy(
    starts: Ints, items: Array, costs: Floats, prices: Floats, weights: Floats, need: float,
    counts: Ints, merits: Floats, heap: Ints, picks: Ints,
) -> int:  # fmt: skip
    """Cover items of weight `need` by reduced costs. Return the number of picks, or -1."""
    size, count = len(costs), 0
    for row in range(size):
        heap[row] = row
        merits[row] = _merit(starts, items, costs[row], prices, weights, counts, row, need)
    for place in range(size // 2 - 1, -1, -1):
        sift_down(heap, size, place, merits)
    while need > 0 and size:
        row = heap[0]
        merit = _merit(starts, items, costs[row], prices, weights, counts, row, need)
        if merit >= merits[row] and merit > -1e308:
            for entry in range(starts[row], starts[row + 1]):
                need -= weights[items[entry]] * (counts[items[entry]] == 0)
                counts[items[entry]] += 1
            picks[count], count, merit = row, count + 1, -1e308
        merits[row] = merit
        if merit == -1e308:
            size -= 1
            heap[0] = heap[size]
        sift_down(heap, size, 0, merits)
    return count if need <= 0 else -1


@kernel
def drop_needless(
    starts: Ints, items: Array, weights: Floats, need: float, counts: Ints, picks: Ints
) -> int:
    """Keep, in place, the picks that cannot go when their turn comes. Return how many."""
    spare, kept = -need, 0
    for item in range(len(counts)):
        spare += weights[item] * (counts[item] > 0)
    for row in picks:
        loss = 0.0
        for entry in range(starts[row], starts[row + 1]):
            loss += weights[items[entry]] * (counts[items[entry]] == 1)
        if loss > spare:
            picks[kept], kept = row, kept + 1
        else:
            spare -= loss
            for entry in range(starts[row], starts[row + 1]):
                counts[items[entry]] -= 1
    return kept


@helper
def _draw(random: Ints, below: int) -> int:
    random[0] = (random[0] * 48271) % 2147483647
    return random[0] % below


@helper
def _flip(
    starts: Ints, items: Array, item_starts: Ints, holders: Array, penalties: Floats,
    scores: Floats, by_item: Ints, sizes: Ints, row: int, change: int,
) -> None:  # fmt: skip
    """Add a set, with a `change` of 1, or take it out, with -1."""
    counts, owners, bare, places = by_item[0], by_item[1], by_item[2], by_item[3]
    own = scores[row]
    for entry in range(starts[row], starts[row + 1]):
        item = items[entry]
        others = counts[item] - (change < 0)
        counts[item] += change
        if others == 1:  # the owners' numbers are xor-ed together, so a sole one can be read off
            scores[owners[item] ^ (row if change < 0 else 0)] -= change * penalties[item]
        owners[item] ^= row
        if others == 0:
            for place in range(item_starts[item], item_starts[item + 1]):
                scores[holders[place]] -= change * penalties[item]
            sizes[1] += item_starts[item + 1] - item_starts[item]
            if change > 0:
                sizes[0] -= 1
                bare[places[item]] = bare[sizes[0]]
                places[bare[sizes[0]]] = places[item]
            else:
                bare[sizes[0]], places[item] = item, sizes[0]
                sizes[0] += 1
    scores[row] = own
    sizes[1] += starts[row + 1] - starts[row]


@kernel
def weighting_search(
    starts: Ints, items: Array, item_starts: Ints, holders: Array, costs: Floats,
    penalties: Floats, scores: Floats, ages: Ints, by_item: Ints, sizes: Ints, random: Ints,
    picks: Ints, best: Mask, least: float, work: int,
) -> int:  # fmt: skip
    """Keep the cost below the best cover's, and raise the penalties of the items left bare.

    This is row weighting local search (Gao, Yao, Weise and Li, 2015), with costs. A set's score is
    the penalties that it alone covers if picked, and that it would cover if not. `sizes` has the
    number of bare items, and the work done. Return how many cheaper covers went into `best`.
    """
    bare, count, cost, found, now = by_item[2], 0, 0.0, 0, 2
    for start in range(len(costs)):
        if best[start]:
            _flip(starts, items, item_starts, holders, penalties, scores, by_item, sizes, start, 1)
            picks[count], count, cost = start, count + 1, cost + costs[start]
    record, newest = cost, -1
    while sizes[1] < work and record > least:
        now += 1
        if sizes[0] == 0 and cost < record * (1 - 1e-9):
            best[:] = False
            for place in range(count):
                best[picks[place]] = True
            record, found = cost, found + 1
            sizes[1] += count + len(best) // 16
        chosen = -1
        if sizes[0]:
            item, top = bare[_draw(random, sizes[0])], -1.0
            for place in range(item_starts[item], item_starts[item + 1]):
                row = holders[place]
                merit = scores[row] / costs[row] * (ages[row] < now - 1)
                if merit > top or (merit == top and ages[row] < ages[chosen]):
                    chosen, top = row, merit
            sizes[1] += item_starts[item + 1] - item_starts[item]
            _flip(starts, items, item_starts, holders, penalties, scores, by_item, sizes, chosen, 1)
            picks[count], count, cost, ages[chosen] = chosen, count + 1, cost + costs[chosen], now
        while count and cost >= record * (1 - 1e-9):
            slot, low = 0, 1e308
            for attempt in range(min(count, _SAMPLED)):
                place = attempt if count <= _SAMPLED else _draw(random, count)
                row = picks[place]
                loss = 1e307 if row in (chosen, newest) else float(scores[row] / costs[row])
                if loss < low or (loss == low and ages[row] < ages[picks[slot]]):
                    slot, low = place, loss
            sizes[1] += 4 * min(count, _SAMPLED)
            row, count = picks[slot], count - 1
            picks[slot], cost, ages[row] = picks[count], cost - costs[row], now
            _flip(starts, items, item_starts, holders, penalties, scores, by_item, sizes, row, -1)
        newest = chosen
        for slot in range(sizes[0]):
            item = bare[slot]
            penalties[item] += 1
            for place in range(item_starts[item], item_starts[item + 1]):
                scores[holders[place]] += 1
            sizes[1] += item_starts[item + 1] - item_starts[item]
    return found
