"""Batches of problems that the contract schedulers derive from theirs, and the sums and feedback that they read."""

from collections.abc import Collection

import numpy as np

from allocators.kernels.frame import Floats, Integers
from allocators.plumbing.feasibility import band_share
from allocators.plumbing.storage import Storage, make_batch
from allocators.problem import Problem


def _fixed(values: Floats) -> Floats:
    """For an array that nobody else changes."""
    values = np.ascontiguousarray(values)
    values.setflags(write=False)
    return values


def _with_band(part: Storage, whole: Storage, subband_quality: Floats) -> Problem:
    if whole.subband_quality is not None:
        part.subband_quality, part.subband_size = _fixed(subband_quality), whole.subband_size
    return Problem._viewing(part)


def part_of(batch: Problem, users: Integers, without: Collection[str] = ()) -> Problem:
    """The problem of some users alone, with arrays of its own, and without some of the hints."""
    whole = batch._storage
    parameters = {name: getattr(whole.utility, name) for name in whole.utility._parameters}
    per_user = {name: values for name, values in parameters.items() if values.shape[-1:] == (batch.users,)}
    utility = whole.utility._frozen(**{name: _fixed(values.take(users, -1)) for name, values in per_user.items()})
    quality, backlog = (_fixed(rows.take(users, 1)) for rows in (whole.batch.quality, whole.batch.backlog))
    arrays = make_batch(quality.shape, quality, backlog, whole.batch.tie_seeds.copy(), batch.total, utility)
    part = whole.part(arrays, utility, lambda rows: _fixed(rows.take(users, 1)), without)
    return _with_band(part, whole, batch.subband_quality.take(users, 1))


def narrowed(batch: Problem, subband_quality: Floats, backlog: Floats) -> Problem:
    """The same users with other qualities and backlogs. Both arrays become read-only."""
    whole = batch._storage
    quality = np.einsum("ruk,k->ru", subband_quality, band_share(batch._limits().subband_size))
    arrays = whole.batch._replace(quality=_fixed(quality), backlog=_fixed(backlog))
    part = Storage(arrays, whole.utility, whole.hints, whole.window_frames)
    part.deferred = whole.deferred
    return _with_band(part, whole, subband_quality)


def group_sums(batch: Problem, values: Floats) -> Floats:
    """For each user, the sum of the values over its group."""
    rows, group = batch.shape[0], batch.group
    place = group + np.arange(rows)[:, None] * (group.max() + 1)
    return np.asarray(np.bincount(place.ravel(), values.ravel())[place])


def last_frame(batch: Problem, served: Floats, resource: Floats) -> tuple[Floats, Floats]:
    """What each user was delivered, and the share that it occupied. If the problem does not say, what it was given."""
    given = batch._storage.hints
    delivered = batch.last_delivered if "last_delivered" in given else served
    return delivered, batch.last_share if "last_share" in given else resource / batch.total
