"""How the BS of `central-cqi` predicts a cluster's present state from a report that is some frames old.

Each quantity moves from its reported value toward its long-term mean, as a first-order autoregressive process does.
The BS learns the means and the correlations from the reports alone, so it needs no Doppler shift or activity.
"""

from typing import NamedTuple

import numpy as np

from common.arrays import Floats

_MEMORY_REPORTS = 50  # The means and the correlations are moving averages over about this many reports.
_LEAST_SNR_RATIO = 0.005  # CQI 0 is taken to be this far below the user's best subchannel.


class CqiReport(NamedTuple):
    """What a report says. Powers are parts of the relay's budget."""

    snr: Floats  # φ at full power, [subchannel, user]
    idle: Floats  # β, [subchannel]
    ceiling: Floats  # the most power that keeps the interference limit, [subchannel]
    weight: Floats  # w; 0 for a user who wants no bits, [user]
    backlog: Floats  # [user]


class Series:
    """Reported values [subchannel, column], with a mean for each column and one correlation for all."""

    def __init__(self, columns: int) -> None:
        self.mean, self.count = np.zeros(columns), np.zeros(columns)
        self.deviation = np.zeros((1, columns))  # of the last values from their means
        self._covariance = self._variance = 0.0  # between one report and the next, and within one

    def keep_columns(self, columns: list[int]) -> None:
        """Rearrange the columns. The index -1 adds a new one."""
        self.mean, self.count, self.deviation = (
            _in_columns(each, columns) for each in (self.mean, self.count, self.deviation)
        )

    def add(self, values: Floats, is_known: Floats) -> None:
        """`is_known` [column] is 1 where the report has values, and 0 elsewhere."""
        self.count = np.minimum(self.count + is_known, _MEMORY_REPORTS)
        self.mean += is_known * (values.mean(axis=0) - self.mean) / np.maximum(self.count, 1.0)
        deviation, kept = is_known * (values - self.mean), 1.0 - 1.0 / _MEMORY_REPORTS
        in_both = deviation * (self.deviation != 0.0)
        self._covariance = kept * self._covariance + float((in_both * self.deviation).sum())
        self._variance = kept * self._variance + float(np.vdot(in_both, in_both))
        self.deviation = deviation

    def predicted(self, age_reports: float) -> Floats:
        """The expected values, when the last report is this many reporting intervals old."""
        correlation = min(max(self._covariance / self._variance, 0.0), 1.0) if self._variance else 1.0
        expected: Floats = self.mean + correlation**age_reports * self.deviation
        return expected


class ClusterPredictor:
    """The BS has a predictor for each relay. Predictions affect only decisions, and never how a payload is decoded."""

    def __init__(self) -> None:
        self._user_ids: tuple[int, ...] = ()
        self._log_snr, self._idle, self._log_ceiling = Series(0), Series(1), Series(1)
        self._report: CqiReport | None = None
        self._frame, self._interval_frames = 0, 1

    def add(self, frame: int, report: CqiReport, user_ids: tuple[int, ...]) -> None:
        if user_ids != self._user_ids:
            self._log_snr.keep_columns(_columns_of(user_ids, self._user_ids))
        if self._report is not None:
            self._interval_frames = max(frame - self._frame, 1)
        self._frame, self._report, self._user_ids = frame, report, user_ids
        best = report.snr.max(axis=0)
        lowest = np.where(best > 0.0, _LEAST_SNR_RATIO * best, 1.0)
        self._log_snr.add(np.log(np.maximum(report.snr, lowest)), np.sign(best))
        self._idle.add(report.idle[:, None], np.ones(1))
        self._log_ceiling.add(np.log(report.ceiling)[:, None], np.ones(1))

    def predict(self, age_frames: int, user_ids: tuple[int, ...]) -> CqiReport | None:
        """The state for the relay's present users. One who has joined since the report has weight 0."""
        if (state := self._report) is None:
            return None
        if age_frames:
            age_reports = age_frames / self._interval_frames
            state = state._replace(
                snr=np.exp(self._log_snr.predicted(age_reports)),
                idle=np.clip(self._idle.predicted(age_reports)[:, 0], 0.0, 1.0),
                ceiling=np.exp(self._log_ceiling.predicted(age_reports)[:, 0]),
            )
        if user_ids == self._user_ids:
            return state
        columns = _columns_of(user_ids, self._user_ids)
        snr, weight, backlog = (_in_columns(each, columns) for each in (state.snr, state.weight, state.backlog))
        return state._replace(snr=snr, weight=weight, backlog=backlog)


def _in_columns(values: Floats, columns: list[int]) -> Floats:
    """These columns of the last axis. The index -1 gives a column of zeros."""
    return np.insert(values, values.shape[-1], 0.0, axis=-1).take(columns, axis=-1)


def _columns_of(user_ids: tuple[int, ...], earlier_ids: tuple[int, ...]) -> list[int]:
    """Each user's place among the earlier users, or -1."""
    column_of = {user: column for column, user in enumerate(earlier_ids)}
    return [column_of.get(user, -1) for user in user_ids]
