"""What a monitor knows of the time before its recent measurements, and the names that a Navigator's file gives that."""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.recovery.bank import Bank
from odkit.recovery.detection import DetectorState
from odkit.recovery.filters import NO_CHANNEL, Filters, UpsetKind

_LARGEST_WHOLE = 2.0**53
_BANK = "bank "  # before the names of the bank's arrays
_STORED_NAMES = {
    "added_noise": "extra",
    "added_noise_probability": "noisier",
    "left_out_share": "trouble",
    "losses": "failures",
    "good_in_a_row": "good",
    "elapsed_s": "elapsed",
    "bank_leads": "led",
    "independent": "may_wake",
    "usual_variance": "usual",
    "last_score": "last",
    "upset": "kind",
    "upset_onset": "onset",
    "suspect_onset": "since",
}
"""The fields that files know by another name. These belong to the file's format, and cannot change."""


class Memory(NamedTuple):
    """The monitor's own arrays, which it changes in place. They are by trial, unless that is said otherwise."""

    set_aside: Flags  # (channels, trials)
    added_noise: Floats  # (rows, trials): that of the likeliest filter in the bank
    added_noise_probability: Floats  # (rows, trials): that any is needed
    tested: Flags  # whether a test has ever ended
    tails: Flags  # (trials, channels): whether heavy tails have ever been clear
    left_out_share: Floats  # of the recent measurements
    counted: Floats  # the measurements that were accepted, rejected or held
    losses: Floats  # the tests that ended as lost
    good_in_a_row: Floats  # (channels, trials): the residuals of a channel that is set aside
    elapsed_s: Floats  # one number, for all trials
    bank_leads: Flags  # whether the bank has taken over from Schmidt's filter

    @classmethod
    def empty(cls, channels: int, noise_rows: int, trials: int) -> "Memory":
        """Of a monitor that has seen nothing."""
        return cls(
            set_aside=np.zeros((channels, trials), dtype=bool),
            added_noise=np.zeros((noise_rows, trials)),
            added_noise_probability=np.zeros((noise_rows, trials)),
            tested=np.zeros(trials, dtype=bool),
            tails=np.zeros((trials, channels), dtype=bool),
            left_out_share=np.zeros(trials),
            counted=np.zeros(trials),
            losses=np.zeros(trials),
            good_in_a_row=np.zeros((channels, trials)),
            elapsed_s=np.zeros(1),
            bank_leads=np.zeros(trials, dtype=bool),
        )


def _stored_name(field: str) -> str:
    return _STORED_NAMES.get(field, field)


def by_stored_name(memory: Memory, detector: DetectorState, filters: Filters | None = None) -> dict[str, np.ndarray]:
    """The arrays themselves, under the names that a file gives them."""
    fields = memory._asdict() | detector._asdict()
    arrays = {_stored_name(field): values for field, values in fields.items()}
    if filters is not None:
        arrays |= {_BANK + _stored_name(field): values for field, values in filters._asdict().items()}
    return arrays


def has_bank(stored: dict[str, np.ndarray]) -> bool:
    return any(name.startswith(_BANK) for name in stored)


def restore(stored: dict[str, np.ndarray], memory: Memory, detector: DetectorState, bank: Bank | None) -> None:
    """Write stored arrays into a new monitor's. Raises ValueError if they cannot have come from one like it."""
    expected = by_stored_name(memory, detector, None if bank is None else bank.filters)
    if stored.keys() != expected.keys():
        raise ValueError("the monitor's memory lacks a part, or has one too many")
    for name, values in stored.items():
        must_be_whole = expected[name].dtype.kind != "f"
        if must_be_whole and not (np.abs(values) < _LARGEST_WHOLE).all():
            raise ValueError(f"the monitor's {name} is no whole number")
    for name, values in by_stored_name(memory, detector).items():
        values[...] = stored[name].reshape(values.shape)
    if bank is not None:
        filters = Filters._make(stored[_BANK + _stored_name(field)] for field in Filters._fields)
        if len(filters.trial):
            bank.filters = _fitted_to(bank, filters, trials=len(memory.tested))


def _fitted_to(bank: Bank, stored: Filters, trials: int) -> Filters:
    """Stored filters, checked, and in the shapes and types of an empty bank's."""
    if not np.isin(stored.trial, range(trials)).all():
        raise ValueError("a filter of the bank belongs to no trial")
    if not np.isin(stored.suspect, range(NO_CHANNEL, len(bank.belief_rows))).all():
        raise ValueError("a filter of the bank suspects no channel")
    if not np.isin(stored.upset, list(UpsetKind)).all():
        raise ValueError("a filter of the bank holds no known hypothesis")
    # They may have fewer running sums than this bank. Those are the last rows, and the new ones are zero.
    more = bank.system.layout.size - len(stored.state)
    stored = stored._replace(
        state=np.pad(stored.state, ((0, more), (0, 0))),
        factor=np.pad(stored.factor, ((0, more), (0, more), (0, 0))),
    )
    count = len(stored.trial)
    parts = []
    for field, values, empty in zip(Filters._fields, stored, bank.filters, strict=True):
        shape = (count, *empty.shape[1:]) if field == "beliefs" else (*empty.shape[:-1], count)
        parts.append(values.reshape(shape).astype(empty.dtype))
    return Filters._make(parts)
