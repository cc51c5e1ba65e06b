"""A binary heap in an array, so that a search can be put down between ticks and taken up again.

Each row is a priority and an item. Row 0 holds the count instead.
"""

from grouser.common.jit import Matrix, lean


@lean
def push(heap: Matrix, priority: float, item: int) -> None:
    heap[0, 0] += 1
    at = int(heap[0, 0])
    while at > 1 and heap[at // 2, 0] > priority:
        heap[at, 0], heap[at, 1] = heap[at // 2, 0], heap[at // 2, 1]
        at //= 2
    heap[at, 0], heap[at, 1] = priority, item


@lean
def pop(heap: Matrix) -> tuple[float, int]:
    """The lowest priority, and its item."""
    first = float(heap[1, 0]), int(heap[1, 1])
    count = int(heap[0, 0])
    heap[0, 0] -= 1
    at = 1
    while 2 * at < count:
        child = 2 * at + (2 * at + 1 < count and heap[2 * at + 1, 0] < heap[2 * at, 0])
        if heap[child, 0] >= heap[count, 0]:
            break
        heap[at, 0], heap[at, 1] = heap[child, 0], heap[child, 1]
        at = child
    heap[at, 0], heap[at, 1] = heap[count, 0], heap[count, 1]
    return first
