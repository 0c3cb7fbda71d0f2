"""Random numbers. The generator (SplitMix64) is one word of the state, so it is saved with it."""

import math
from typing import Any

import numpy as np

from fastdate._jit import helper, inline, vector_helper
from fastdate._model.maths import log
from fastdate._model.state import Record
from fastdate._tree import Floats

BEST_STEP = 2.2  # of a Bactrian proposal for a normal target, in standard deviations
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_HUMP = 0.95
_HUMP_WIDTH = math.sqrt(6 * (1 - _HUMP**2))


@inline
def _scrambled(z: Any) -> int:
    """53 random bits, from a value of the generator's counter."""
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11))  # type: ignore[return-value]


@inline
def _bits(m: Record) -> int:
    m.random += _INCREMENT
    return _scrambled(m.random)


@inline
def uniform(m: Record) -> float:
    """Strictly between 0 and 1."""
    return (_bits(m) | 1) * 2.0**-53


@helper
def fill_uniform(m: Record, values: Floats) -> None:
    """The same as `uniform` for each in turn, in vector code."""
    counter = m.random
    for i in range(len(values)):
        counter += _INCREMENT
        values[i] = (_scrambled(counter) | 1) * 2.0**-53
    m.random = counter


@inline
def below(m: Record, count: int) -> int:
    return ((_bits(m) >> 21) * count) >> 32


@inline
def bactrian(m: Record) -> float:
    """Two triangular humps at -0.95 and 0.95, with variance 1 in all."""
    bits = _bits(m)
    triangle = ((bits >> 27) - ((bits >> 1) & (2**26 - 1))) * 2.0**-26
    return ((bits & 1) * 2 - 1) * _HUMP + _HUMP_WIDTH * triangle


@helper
def normal(m: Record) -> float:
    return math.sqrt(-2.0 * math.log(uniform(m))) * math.cos(2.0 * math.pi * uniform(m))


@vector_helper
def fill_normal(m: Record, values: Floats) -> None:
    """By Box and Muller's method. A series gives the sine of a quarter of the angle."""
    fill_uniform(m, values)
    half = len(values) // 2
    first, second = values[:half], values[half : 2 * half]
    for i in range(half):
        radius, x = math.sqrt(-2.0 * log(first[i])), 0.5 * math.pi * (second[i] - 0.5)
        y = x * x
        high = 1 - y / 72 * (1 - y / 110 * (1 - y / 156 * (1 - y / 210)))
        sine = x * (1 - y / 6 * (1 - y / 20 * (1 - y / 42 * high)))
        sine, cosine = 2.0 * sine * math.sqrt(1.0 - sine * sine), 1.0 - 2.0 * sine * sine
        first[i], second[i] = radius * 2.0 * sine * cosine, radius * (1.0 - 2.0 * sine * sine)
    if len(values) % 2:
        values[2 * half] = normal(m)


@helper
def gamma(m: Record, shape: float) -> float:
    """Scale 1, by Marsaglia and Tsang's method."""
    boost = 1.0
    if shape < 1.0:
        boost = math.exp(math.log(uniform(m)) / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    while True:
        z = normal(m)
        base = 1.0 + z / math.sqrt(9.0 * d)
        cube = base * base * base
        if base > 0.0 and math.log(uniform(m)) < 0.5 * z * z + d * (1.0 - cube + math.log(cube)):
            return boost * d * cube


@helper
def gamma_above(m: Record, shape: float, least: float) -> float:
    """As `gamma`, given that it exceeds `least`. The shape is at least 1."""
    while least < shape:
        x = gamma(m, shape)
        if x > least:
            return x
    while True:  # in the tail, an exponential law is tangent to it at `least`
        excess = -math.log(uniform(m)) / (least + 1.0 - shape)
        if math.log(uniform(m)) < (shape - 1.0) * (math.log1p(excess) - excess):
            return least * (1.0 + excess)
