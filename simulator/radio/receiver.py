"""Single-user MIMO: the precoder, and the SINR of each layer behind a linear receiver.

The precoder W holds the leading eigenvectors of the band's mean of H^H H. With rank r, the cell sends on the first r
of them, each with 1 / r of its power. So the UE receives y = G x + n, with G = H W_r / sqrt(r). The noise and the
interference n have the covariance

    R = I + weak power x C + sum over the interferers of activity x H_k H_k^H,

where C is the correlation of the UE's antennas. The receiver applies the MMSE filter for an estimate S of R:

    F = (I + G^H S^-1 G)^-1 G^H S^-1.

`mmse-irc` knows S = R. Then layer i has SINR = 1 / E_ii - 1, with E = (I + G^H R^-1 G)^-1 (Tse and Viswanath,
Fundamentals of Wireless Communication, Section 8.3). `mmse` takes R as white, S = I trace(R) / antennas. Its filter
still meets the true R, which adds (F (R - S) F^H)_ii to the noise at its output:

    SINR = (1 - E_ii)^2 / ((1 - E_ii) E_ii + (F (R - S) F^H)_ii),  with E = (I + G^H S^-1 G)^-1.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, Integers, inlined, kernel
from simulator.radio.complex_vectors import (
    WIDTH,
    conj,
    get,
    load,
    new_matrix,
    put,
    real,
    reciprocal,
    store_power,
    vector,
)
from simulator.radio.multipath import Gains, Singles


class Matrices(NamedTuple):
    """The channel matrices of some UEs at some instants. They are amplitudes, scaled so that the noise power is 1."""

    signal: Gains
    """From the UE's own cell at its full power, by (instants, UEs, receive, transmit, frequencies)."""
    interferers: Gains
    """From the layers of its strongest neighbours, by (interferers, instants, UEs, receive, layers, frequencies)."""
    receive_correlation: Floats
    """C, by (receive, receive)."""


class _Scratch(NamedTuple):
    """The matrices of WIDTH frequencies. Here G has all layers at the cell's full power, and V = S^-1 G."""

    h: Floats
    interferer: Floats
    covariance: Floats
    """R at first. Then R^-1 for IRC, and otherwise R - S."""
    g: Floats
    v: Floats
    colored_v: Floats
    """(R - S) V."""
    gram: Floats
    """V^H G."""
    excess: Floats
    """V^H (R - S) V."""
    inverse: Floats
    """For one rank r: (r I + V^H G)^-1, which is E / r."""


def eigen_precoders(signal: Gains, layers: int) -> Gains:
    """W by (..., transmit, layers), strongest first, for H by (..., receive, transmit, frequencies)."""
    covariance = (signal.conj() @ signal.swapaxes(-1, -2)).sum(axis=-3)
    _, eigenvectors = np.linalg.eigh(covariance)  # the weakest comes first
    return np.asarray(eigenvectors[..., ::-1][..., :layers])


@inlined
def _load_matrix(gains: Gains, first: int, out: Floats) -> None:
    for i in range(gains.shape[0]):
        for j in range(gains.shape[1]):
            put(out, i, j, load(gains[i, j], first))


@inlined
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    """out = left right."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = vector(0)
            for k in range(len(right)):
                total += get(left, i, k) * get(right, k, j)
            put(out, i, j, total)


@inlined
def _hermitian_product(left: Floats, right: Floats, out: Floats) -> None:
    """out = left^H right, where that is known to be Hermitian."""
    for i in range(len(out)):
        for j in range(i + 1):
            total = vector(0)
            for k in range(len(right)):
                total += conj(get(left, k, i)) * get(right, k, j)
            put(out, j, i, conj(total))
            put(out, i, j, total)


@inlined
def _invert(matrix: Floats, size: int) -> None:
    """Invert the leading block of a positive definite matrix in place, by Gauss-Jordan elimination."""
    for pivot in range(size):
        scale = reciprocal(get(matrix, pivot, pivot))
        put(matrix, pivot, pivot, vector(1))
        for j in range(size):
            put(matrix, pivot, j, scale * get(matrix, pivot, j))
        for i in range(size):
            if i != pivot:
                factor = get(matrix, i, pivot)
                put(matrix, i, pivot, vector(0))
                for j in range(size):
                    put(matrix, i, j, get(matrix, i, j) - factor * get(matrix, pivot, j))


@inlined
def _fill_covariance(
    matrices: Matrices, instant: int, ue: int, load_of: Singles, first: int, scratch: _Scratch
) -> None:
    """R at the frequencies from `first` on. `load_of` is that UE's part of `interference_load`."""
    covariance, h = scratch.covariance, scratch.interferer
    weak_power = load(load_of[0], first)
    for i in range(len(covariance)):
        for j in range(i + 1):
            put(covariance, i, j, weak_power * matrices.receive_correlation[i, j] + (i == j))
    for interferer in range(len(matrices.interferers)):
        _load_matrix(matrices.interferers[interferer, instant, ue], first, h)
        activity = load(load_of[1 + interferer], first)
        for i in range(len(covariance)):
            for j in range(i + 1):
                total = vector(0)
                for k in range(h.shape[1]):
                    total += get(h, i, k) * conj(get(h, j, k))
                put(covariance, i, j, get(covariance, i, j) + activity * total)
    for i in range(len(covariance)):
        for j in range(i):
            put(covariance, j, i, conj(get(covariance, i, j)))


@inlined
def _remove_white_part(covariance: Floats):  # type: ignore[no-untyped-def]  # a ComplexVector is no Python type
    """Turn R into R - S, and return the power of S at one antenna."""
    power = vector(0)
    for i in range(len(covariance)):
        power += get(covariance, i, i) * (1 / len(covariance))
    for i in range(len(covariance)):
        put(covariance, i, i, get(covariance, i, i) - power)
    return power


@inlined
def _precode(h: Floats, precoder: Gains, g: Floats) -> None:
    for i in range(g.shape[0]):
        for j in range(g.shape[1]):
            total = vector(0)
            for k in range(len(precoder)):
                total += get(h, i, k) * precoder[k, j]
            put(g, i, j, total)


@inlined
def _store_sinr(rank: int, is_mismatched: bool, scratch: _Scratch, first: int, out: Singles) -> None:
    """The SINR of each layer at one rank, into `out` by (layers, frequencies)."""
    inverse, excess = scratch.inverse, scratch.excess
    for i in range(rank):
        for j in range(rank):
            put(inverse, i, j, get(scratch.gram, i, j) + rank * (i == j))
    _invert(inverse, rank)
    for layer in range(rank):
        error = rank * real(get(inverse, layer, layer))
        noise = (1 - error) * error
        if is_mismatched:
            for i in range(rank):
                total = vector(0)
                for j in range(rank):
                    total += get(excess, i, j) * get(inverse, j, layer)
                noise += rank * real(get(inverse, layer, i) * total)
        store_power(out[layer], first, (1 - error) * (1 - error) * reciprocal(noise + 1e-100))


@kernel
def _layer_sinr(
    matrices: Matrices,
    interference_load: Singles,
    precoders: Gains,
    first_precoder: Integers,
    rejects_interference: bool,
    scratch: _Scratch,
    out: Singles,
) -> None:
    instants, ues, antennas, _, frequencies = matrices.signal.shape
    has_interference, layers = len(interference_load) > 0, precoders.shape[3]
    is_whitened = has_interference and rejects_interference
    is_mismatched = has_interference and not rejects_interference
    for instant in range(instants):
        if first_precoder[instant] == first_precoder[instant + 1]:
            continue
        for ue in range(ues):
            for start in range(0, frequencies, WIDTH):
                first = min(start, frequencies - WIDTH)  # the last vector may overlap the one before
                _load_matrix(matrices.signal[instant, ue], first, scratch.h)
                per_white_power = vector(1)
                if has_interference:
                    _fill_covariance(matrices, instant, ue, interference_load[ue], first, scratch)
                if is_whitened:
                    _invert(scratch.covariance, antennas)
                if is_mismatched:
                    per_white_power = reciprocal(_remove_white_part(scratch.covariance))
                for index in range(first_precoder[instant], first_precoder[instant + 1]):
                    _precode(scratch.h, precoders[index, ue], scratch.g)
                    if is_whitened:
                        _multiply(scratch.covariance, scratch.g, scratch.v)
                    else:
                        for i in range(antennas):
                            for j in range(layers):
                                put(scratch.v, i, j, real(per_white_power) * get(scratch.g, i, j))
                    _hermitian_product(scratch.v, scratch.g, scratch.gram)
                    if is_mismatched:
                        _multiply(scratch.covariance, scratch.v, scratch.colored_v)
                        _hermitian_product(scratch.v, scratch.colored_v, scratch.excess)
                    for rank in range(1, layers + 1):
                        _store_sinr(rank, is_mismatched, scratch, first, out[index, ue, rank * (rank - 1) // 2 :])


def _whole_vector(values: NDArray[Any]) -> NDArray[Any]:
    """The array as the kernel needs it: contiguous, and padded with zeros to at least WIDTH frequencies."""
    if values.shape[-1] >= WIDTH:
        return np.ascontiguousarray(values)
    padded = np.zeros((*values.shape[:-1], WIDTH), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded


def layer_sinr(
    matrices: Matrices, interference_load: Singles | None, precoders: Gains, instants: Integers, receiver: str
) -> Singles:
    """The linear SINR of each layer at each rank, by (precoders, UEs, layers of all ranks, frequencies).

    The third axis has the layer of rank 1, then the two layers of rank 2, and so on.

    Args:
        matrices: the channel.
        interference_load: by (UEs, 1 + interferers, frequencies): the weak interferers' power over the noise, and then
            the activity of each of `matrices.interferers`. It is None in a single cell.
        precoders: by (precoders, UEs, transmit, layers).
        instants: for each precoder, the instant of `matrices` at which it is used. They must not fall.
        receiver: `mmse` or `mmse-irc`.
    """
    count, ues, receive, transmit, frequencies = matrices.signal.shape
    layers = precoders.shape[3]
    scratch = _Scratch(
        new_matrix(receive, transmit),
        new_matrix(receive, matrices.interferers.shape[4]),
        new_matrix(receive, receive),
        *(new_matrix(receive, layers) for _ in range(3)),
        *(new_matrix(layers, layers) for _ in range(3)),
    )
    if interference_load is None:
        interference_load = np.empty((0, 0, frequencies), np.float32)
    matrices = matrices._replace(signal=_whole_vector(matrices.signal), interferers=_whole_vector(matrices.interferers))
    out = np.empty((len(precoders), ues, layers * (layers + 1) // 2, max(frequencies, WIDTH)), np.float32)
    first_precoder = np.searchsorted(instants, np.arange(count + 1))
    precoders = np.ascontiguousarray(precoders, np.complex64)
    _layer_sinr(
        matrices, _whole_vector(interference_load), precoders, first_precoder, receiver == "mmse-irc", scratch, out
    )
    return out[..., :frequencies]
