"""The global search: hybrid A* (Dolgov et al. 2008) over the moves that this chassis can make."""

import math
from collections.abc import Generator
from typing import Annotated, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grouser.actors.planner import footprint as f
from grouser.actors.planner.curves import MOVES, join
from grouser.actors.planner.heap import pop, push
from grouser.actors.planner.wavefront import Wavefront, cost_to_go
from grouser.bus.messages import Waypoint
from grouser.common.jit import Floats, Layers, Matrix, kernel, lean

HEADINGS: Final = 24
SHOT_EVERY: Final = 16
"""A curve straight to the goal is tried from one pose in this many, and from all that are near."""
MAX_NODES: Final = 2**19
SLICE: Final = 1500

SO_FAR, PARENT, KEY, OPEN = range(5, 9)
"""A node is a route's row up to its `ANGLE`, and then these."""
COUNT, EXPANDED, BEST_COST, BEST_NODE, ENOUGH, SIDE, GREED, PATIENCE = range(8)
"""A search's state. It ends when no open node's priority is below `ENOUGH`."""

Slots = Annotated[NDArray[np.int32], "int32[::1]"]


class Effort(NamedTuple):
    """`side` is that of the squares within which poses count as one, in metres. The guide counts
    `greed` times as much as the way so far; shortening wins back most of what that loses. After
    `patience` poses the search settles for what it has."""

    side: float
    greed: float
    patience: int
    backwards: bool


EFFORTS: Final = (
    Effort(0.2, 1.3, 3_000, backwards=False),
    Effort(0.2, 2.0, 10_000, backwards=True),  # a cramped goal is easier to leave than to enter
    Effort(0.1, 3.0, 100_000, backwards=False),
    Effort(0.1, 3.0, 100_000, backwards=True),
)


def search(
    scene: f.Scene,
    guide: Wavefront,
    effort: Effort,
    start: Waypoint,
    goal: Waypoint,
    gear: int,
    rows: Matrix,
) -> Generator[None, None, int]:
    """Yields after each slice of the work. Fills `rows` with a route, and returns how many they
    are: 0 if there is none. `gear` is the one that the rover is in, which it is loath to leave."""
    nodes, heap = np.empty((MAX_NODES, 9)), np.empty((MAX_NODES + 1, 2))
    nodes[1], heap[:2] = (*start, gear, 0, 0, 0, -1, 1), ((1, 0), (0, 1))
    slots = np.zeros(2 * MAX_NODES, dtype=np.int32)
    side = effort.side * max(scene.rules[f.CELL] / f.STRIDE, 1)
    state = np.array((1, 0, math.inf, 0, math.inf, side, effort.greed, effort.patience))
    target = np.array(goal, dtype=np.float64)
    world = (*scene.arrays, guide.grid, guide.front, target)
    while (count := _expand(*world, nodes, heap, slots, state, rows)) < 0:
        yield
    return count


@lean
def _slot(
    rules: Floats, side: float, nodes: Matrix, slots: Slots, pose: Matrix, row: int, gear: int
) -> tuple[int, int]:
    """Poses that share a cell, a heading and a gear share a slot. Also returns their key."""
    column = int((pose[row, f.X] - rules[f.WEST]) / side)
    line = int((pose[row, f.Y] - rules[f.SOUTH]) / side)
    heading = round(pose[row, f.YAW] / math.tau * HEADINGS) % HEADINGS
    key = ((line * 2**20 + column) * HEADINGS + heading) * 4 + gear + 1
    slot = ((line * 8191 + column) * 97 + key % (4 * HEADINGS)) % len(slots)
    while slots[slot] and nodes[slots[slot], KEY] != key:
        slot = (slot + 101) % len(slots)
    return slot, key


@kernel
def _expand(
    field: Layers,
    discs: Matrix,
    rules: Floats,
    guide: Layers,
    front: float,
    target: Floats,
    nodes: Matrix,
    heap: Matrix,
    slots: Slots,
    state: Floats,
    rows: Matrix,
) -> int:
    """Returns the route's rows once it has finished, and -1 until then."""
    goal, moves = (target[0], target[1], target[2]), np.zeros((2 * MOVES, 2))
    stride, notch = 1.75 * state[SIDE], 1.01 * math.tau / HEADINGS
    bend = min(stride * rules[f.CURVATURE], 2 * notch)
    for _ in range(SLICE):
        spent = state[EXPANDED] >= state[PATIENCE] or state[COUNT] > len(nodes) - 16
        if spent or not heap[0, 0] or heap[1, 0] >= state[ENOUGH]:
            break
        _, parent = pop(heap)
        if not nodes[parent, OPEN]:
            continue
        nodes[parent, OPEN] = 0.0
        for column in range(f.COST):
            rows[0, column] = nodes[parent, column]
        so_far, before = nodes[parent, SO_FAR], f.gear(rows[0, f.LENGTH], rows[0, f.ANGLE])
        near = math.hypot(goal[0] - rows[0, f.X], goal[1] - rows[0, f.Y]) < 3 / rules[f.CURVATURE]
        if so_far + cost_to_go(guide, rules, front, rows[0, f.X], rows[0, f.Y]) > state[BEST_COST]:
            continue
        if near or state[EXPANDED] % SHOT_EVERY == 0:
            limit = state[BEST_COST] - so_far
            _, cost = join(field, discs, rules, goal, (before, 0), limit, moves, rows, 0)
            if cost < limit:
                state[BEST_COST], state[BEST_NODE] = so_far + cost, parent
                guess = cost_to_go(guide, rules, front, rows[0, f.X], rows[0, f.Y])
                enough = so_far + cost + (state[GREED] - 1) * min(guess, cost)
                state[ENOUGH] = min(state[ENOUGH], enough)
        state[EXPANDED] += 1
        for move in range(12 if math.isfinite(rules[f.SPIN]) else 10):
            length = stride if move < 5 else -stride if move < 10 else 0.0
            angle = bend * (move % 5 - 2) / 2 if length else notch * (2 * move - 21)
            last, cost = f.trace(field, discs, rules, length, angle, rows, 0)
            if math.isinf(cost):
                continue
            gear = f.gear(length, angle)
            cost += so_far + f.shift_cost(rules, before, gear)
            slot, key = _slot(rules, state[SIDE], nodes, slots, rows, last, gear)
            rival, node = int(slots[slot]), int(state[COUNT]) + 1
            if rival > 0 and (nodes[rival, OPEN] == 0 or nodes[rival, SO_FAR] <= cost):
                continue
            x, y, yaw = rows[last, f.X], rows[last, f.Y], rows[last, f.YAW]
            nodes[rival, OPEN], slots[slot], state[COUNT] = 0.0, node, node
            values = (x, y, yaw, length, angle, cost, float(parent), float(key), 1.0)
            for column in range(len(values)):
                nodes[node, column] = values[column]
            push(heap, cost + state[GREED] * cost_to_go(guide, rules, front, x, y), node)
    else:
        return -1
    return _unwind(field, discs, rules, goal, nodes, int(state[BEST_NODE]), moves, rows)


@lean
def _unwind(
    field: Layers,
    discs: Matrix,
    rules: Floats,
    goal: Waypoint,
    nodes: Matrix,
    node: int,
    moves: Matrix,
    rows: Matrix,
) -> int:
    """Traces the way from the start to `node`, and on to the goal. Node 0 is none."""
    if not node:
        return 0
    child = 0
    while node:  # turns the chain round, so that each names its child
        parent = int(nodes[node, PARENT])
        nodes[node, PARENT] = child
        child, node = node, parent
    for column in range(f.COST):
        rows[0, column] = nodes[child, column]
    rows[0, f.COST], last, node = 0.0, 0, int(nodes[child, PARENT])
    while node:
        length, angle = nodes[node, f.LENGTH], nodes[node, f.ANGLE]
        last, _ = f.trace(field, discs, rules, length, angle, rows, last)
        node = int(nodes[node, PARENT])
    before = f.gear(rows[last, f.LENGTH], rows[last, f.ANGLE])
    last, cost = join(field, discs, rules, goal, (before, 0), math.inf, moves, rows, last)
    return last + 1 if math.isfinite(cost) else 0
