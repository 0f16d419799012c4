"""Sets of steps, for the kernels of both models. They stand in for Python's `set`, which is slow.

A set of steps is one byte, in which bit k stands for `cells.STEPS[k]`. The empty set is 0.
"""

from typing import Any

from numba.extending import overload

from evaclib.core.compiled import inline

try:
    from numba.cpython.unsafe.numbers import trailing_zeros
except ImportError:  # it is a private part of numba, and only saves time
    trailing_zeros = None  # type: ignore[assignment]


@inline
def has(steps: int, k: int) -> int:
    """Return 1 if step `k` is in a set of steps, and 0 if it is not."""
    return int(steps) >> k & 1


@inline
def with_step(steps: int, k: int, only_if: bool) -> int:
    """Return a set of steps with step `k` added, if a condition holds."""
    return steps | int(only_if) << k


@inline
def in_both(steps: int, others: int) -> int:
    """Return the steps that two sets have in common."""
    return int(steps) & int(others)


@inline
def without(steps: int, others: int) -> int:
    """Return the `steps` that are not among the `others`."""
    return int(steps) & ~int(others)


@inline
def first_and_rest(steps: int) -> tuple[int, int]:
    """Return the first step of a set that is not empty, and the set of the others."""
    return _lowest_bit(steps), steps & steps - 1


def _lowest_bit(bits: int) -> int:
    place = 0
    while not has(bits, place):
        place += 1
    return place


@overload(_lowest_bit, strict=False, jit_options={"forceinline": True})
def _in_one_instruction(bits: Any) -> Any:
    instruction: Any = trailing_zeros
    return (lambda bits: instruction(bits)) if instruction else _lowest_bit
