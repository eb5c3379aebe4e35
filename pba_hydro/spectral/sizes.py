"""Which sizes of a grid transform quickly."""

import itertools

_FAST_PRIMES = (2, 3, 5)
_TOLERABLE_PRIMES = (*_FAST_PRIMES, 7, 11, 13, 17, 19)  # with a larger factor a transform takes twice as long


def faster_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """`shape`, with each slow size raised to the next fast one."""
    return tuple(size if _is_product_of(_TOLERABLE_PRIMES, size) else _next_fast(size) for size in shape)


def _next_fast(size: int) -> int:
    return next(larger for larger in itertools.count(size) if _is_product_of(_FAST_PRIMES, larger))


def _is_product_of(primes: tuple[int, ...], size: int) -> bool:
    for prime in primes:
        while size % prime == 0:
            size //= prime
    return size == 1
