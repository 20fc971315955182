"""The slot assignment as a minimum-cost flow, whose graph grows with the links and not the slots.

A station is a chain of nodes, one for each weight among its links, which leads from the heaviest
down to the sink. A user enters at its link's node. The k-th unit of flow over an arc costs the
difference in weight of its ends times `rising[k]`, which adds up to the slots' costs. No arc
carries more than its station's quota.

A node's price is the cost of going on from there. Prices always suit the arcs' flows, and every
user is on its cheapest link; `balance` then makes the flows meet by successive shortest paths.
"""

from typing import NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints, Keys
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.compiled.streams import next_uniform


class Graph(NamedTuple):
    """Node 0 is the sink, and each chain follows in rising order. Links are sorted by user."""

    rising: Floats
    station_start: Ints  # (stations + 1,): each chain's nodes
    weight: Floats  # (nodes,)
    parent: Ints  # (nodes,): the next node towards the sink
    flow: Ints  # (nodes,): over the arc to the parent
    capacity: Ints  # (nodes,): of that arc
    price: Floats  # (nodes,)
    excess: Ints  # (nodes,): what comes in, less what goes on
    node_start: Ints  # (nodes + 1,): into `node_links`
    node_links: Ints  # (links,)
    user_start: Ints  # (users + 1,): each user's links
    link_user: Ints
    link_station: Ints
    link_node: Ints
    link_entry: Floats
    chosen: Ints  # (users,): links
    random: Keys  # (1,)
    # The search for shortest paths
    distance: Floats  # (nodes,)
    before: Ints  # (nodes,): the node that it was reached from
    over: Ints  # (nodes,): the link that a user took for that, or -1 for an arc
    first: Ints  # (nodes,): the first node of that path
    goal: Ints  # (nodes,): where the path with this first node ends, or -1
    heap: Ints  # (nodes,)
    place: Ints  # (nodes,): in the heap; -1 if not reached, and -2 if settled
    reached: Ints  # (nodes,)

    def assignment(self) -> Ints:
        """Each user's station."""
        return self.link_station[self.chosen]

    def surplus(self) -> float:
        """What the arcs earn at these prices beyond their costs: the dual's term for stations."""
        arc_cost = np.r_[0.0, self.rising.cumsum()][self.flow]
        earned = (self.price - self.price[self.parent]) * self.flow
        return float((earned - (self.weight - self.weight[self.parent]) * arc_cost).sum())


def new_graph(
    entry: Floats,
    weight: Floats,
    rising: Floats,
    quota: Floats | None,
    listed: Bools,
    assignment: Ints,
    price: Floats | None = None,
) -> Graph:
    """The graph of the `listed` links, with an assignment's flows and the links' prices, if any."""
    user, station = (np.array(each, np.int64) for each in np.nonzero(listed.T))
    link_weight, link_entry = weight[station, user], entry[station, user]
    by_node = np.lexsort((link_weight, station))
    new_station = np.diff(station[by_node], prepend=-1) > 0
    new_node = new_station | (np.diff(link_weight[by_node], prepend=0.0) != 0)
    link_node, firsts = np.empty_like(by_node), by_node[new_node]
    link_node[by_node] = new_node.cumsum()
    nodes = len(firsts) + 1
    most = np.minimum(len(rising) - 1, np.full(len(listed), np.inf) if quota is None else quota)
    graph = Graph(
        rising=np.array(rising),
        station_start=1 + station[firsts].searchsorted(np.arange(len(listed) + 1)),
        weight=np.r_[0.0, link_weight[firsts]],
        parent=np.r_[0, np.where(new_station[new_node], 0, np.arange(nodes - 1))],
        flow=np.zeros(nodes, np.int64),
        capacity=np.r_[0, most[station[firsts]]].astype(np.int64),
        price=np.zeros(nodes),
        excess=np.zeros(nodes, np.int64),
        node_start=np.r_[0, np.flatnonzero(new_node), len(user)],
        node_links=by_node,
        user_start=user.searchsorted(np.arange(listed.shape[1] + 1)),
        link_user=user,
        link_station=station,
        link_node=link_node,
        link_entry=link_entry,
        chosen=np.flatnonzero(station == assignment[user]),
        random=np.zeros(1, np.uint64),
        distance=np.zeros(nodes),
        before=np.zeros(nodes, np.int64),
        over=np.zeros(nodes, np.int64),
        first=np.zeros(nodes, np.int64),
        goal=np.full(nodes, -1, np.int64),
        heap=np.zeros(nodes, np.int64),
        place=np.full(nodes, -1, np.int64),
        reached=np.zeros(nodes, np.int64),
    )
    sweep(graph, 0.0)
    if price is not None:
        graph.price[1:] = (price[station, user] - link_entry)[firsts]
    return graph


def write_prices(graph: Graph, weight: Floats, out: Floats) -> None:
    """The price of going on from any link, listed or not: linear between its chain's nodes."""
    graph.price[:] -= graph.price[0]
    for station, own in enumerate(weight):
        chain = np.arange(graph.station_start[station] - 1, graph.station_start[station + 1])
        chain[0] = 0
        chain = chain[(graph.flow[chain] > 0) | (chain == 0)]
        out[station] = np.interp(own, graph.weight[chain], graph.price[chain])
        out[station] += graph.rising[0] * np.maximum(own - graph.weight[chain[-1]], 0.0)


@kernel
def sweep(graph: Graph, share: float) -> None:
    """Let a share of the users take their cheapest links, and set flows and prices to match."""
    for user in range(len(graph.chosen)):
        if next_uniform(graph.random, 0) < share:
            graph.chosen[user] = _cheapest_link(graph, user)
    graph.flow[:] = 0
    for link in graph.chosen:
        graph.flow[graph.link_node[link]] += 1
    for node in range(len(graph.flow) - 1, 0, -1):
        graph.flow[graph.parent[node]] += graph.flow[node]
    graph.flow[0] = graph.excess[0] = 0
    for node in range(1, len(graph.flow)):
        flow, parent = min(graph.flow[node], graph.capacity[node]), graph.parent[node]
        graph.excess[node], graph.flow[node] = graph.flow[node] - flow, flow
        graph.excess[parent] -= graph.excess[node]
        slope = (graph.rising[max(flow - 1, 0)] + graph.rising[flow]) / 2
        graph.price[node] = (
            graph.price[parent] + (graph.weight[node] - graph.weight[parent]) * slope
        )


@kernel
def take_cheapest(graph: Graph) -> None:
    """Put every user on its cheapest link, and leave the arcs' flows as they are."""
    for user in range(len(graph.chosen)):
        graph.excess[graph.link_node[graph.chosen[user]]] -= 1
        graph.chosen[user] = _cheapest_link(graph, user)
        graph.excess[graph.link_node[graph.chosen[user]]] += 1


@kernel
def balance(graph: Graph, work: int) -> bool:
    """Send excess on to where it is missing, for about `work` steps. True once none is left.

    A search that passed through the sink would spread over all stations. So the sink first takes
    all that reaches it, and then serves the nodes that still lack flow, many in one search.
    """
    for source in range(len(graph.excess) - 1, -1, -1):
        while graph.excess[source] > 0:
            if work <= 0:
                return False
            count = _shortest_paths(graph, source)
            work -= count
            for first in graph.reached[:count]:  # Paths that begin differently share no node.
                end, graph.goal[first] = graph.goal[first], -1
                if end >= 0:
                    graph.excess[source] -= 1
                    graph.excess[end] += 1
                while end >= 0 and end != source:
                    start, link = graph.before[end], graph.over[end]
                    if link >= 0:
                        graph.chosen[graph.link_user[link]] = link
                    elif start > end:
                        graph.flow[start] += 1
                    else:
                        graph.flow[end] -= 1
                    end = start
    return True


@inlined
def _cheapest_link(graph: Graph, user: int) -> int:
    best: int = graph.chosen[user]
    for link in range(graph.user_start[user], graph.user_start[user + 1]):
        if _link_price(graph, link) < _link_price(graph, best):
            best = link
    return best


@inlined
def _link_price(graph: Graph, link: int) -> float:
    return float(graph.link_entry[link] + graph.price[graph.link_node[link]])


@inlined
def _shortest_paths(graph: Graph, source: int) -> int:
    """Dijkstra's search on reduced costs: to the nearest goal or, from the sink, to all.

    It moves the prices so that the paths cost nothing, and returns how many nodes it reached.
    """
    price, weight, flow = graph.price, graph.weight, graph.flow
    size, count = _offer(graph, 0, 0, source, 0.0, source, -1)
    missing, far = 1 if source else graph.excess[0], 0.0
    while size > 0:
        node = graph.heap[0]
        size = _pop(graph, size)
        before, far, parent = graph.before[node], graph.distance[node], graph.parent[node]
        graph.first[node] = first = node if before == source else graph.first[before]
        if graph.excess[node] < 0 or (node == 0 and source > 0):
            if graph.goal[first] < 0:
                graph.goal[first] = node
            missing -= -graph.excess[node] if source == 0 else 1
            if missing <= 0:
                break
        if node > 0 and flow[node] < graph.capacity[node]:
            cost = (weight[node] - weight[parent]) * graph.rising[flow[node]]
            cost = max(cost + price[parent] - price[node], 0.0)
            size, count = _offer(graph, size, count, parent, far + cost, node, -1)
        for chain in range(len(graph.station_start) - 1 if node == 0 else 1):
            child = graph.station_start[chain] if node == 0 else node + 1
            if child < len(flow) and graph.parent[child] == node and flow[child] > 0:
                saved = (weight[child] - weight[node]) * graph.rising[flow[child] - 1]
                cost = max(price[child] - price[node] - saved, 0.0)
                size, count = _offer(graph, size, count, child, far + cost, node, -1)
        for own in graph.node_links[graph.node_start[node] : graph.node_start[node + 1]]:
            user = graph.link_user[own]
            if graph.chosen[user] == own:
                for link in range(graph.user_start[user], graph.user_start[user + 1]):
                    cost = max(_link_price(graph, link) - _link_price(graph, own), 0.0)
                    other = graph.link_node[link]
                    size, count = _offer(graph, size, count, other, far + cost, node, link)
    for each in graph.reached[:count]:
        price[each] += max(far - graph.distance[each], 0.0)
        graph.place[each] = -1
    return int(count)


@inlined
def _offer(
    graph: Graph, size: int, count: int, node: int, distance: float, before: int, over: int
) -> tuple[int, int]:
    """Keep a way to a node if it is the shortest yet. Returns the sizes of `heap` and `reached`."""
    place = graph.place[node]
    if place == -2 or (place >= 0 and distance >= graph.distance[node]):
        return size, count
    if place == -1:
        graph.reached[count] = node
        place, size, count = size, size + 1, count + 1
    graph.distance[node], graph.before[node], graph.over[node] = distance, before, over
    while place > 0 and graph.distance[graph.heap[(place - 1) // 2]] > distance:
        graph.heap[place] = graph.heap[(place - 1) // 2]
        graph.place[graph.heap[place]] = place
        place = (place - 1) // 2
    graph.heap[place], graph.place[node] = node, place
    return size, count


@inlined
def _pop(graph: Graph, size: int) -> int:
    """Settle the nearest node, and return the heap's size."""
    heap, distance = graph.heap, graph.distance
    nearest, last, size, place = heap[0], heap[size - 1], size - 1, 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and distance[heap[child + 1]] < distance[heap[child]]:
            child += 1
        if distance[heap[child]] >= distance[last]:
            break
        heap[place] = heap[child]
        graph.place[heap[place]] = place
        place = child
    heap[place], graph.place[last] = last, place
    graph.place[nearest] = -2
    return size
