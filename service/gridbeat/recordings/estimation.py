"""Run a method over a whole waveform."""

from collections.abc import Iterator, Mapping

from gridbeat.errors import UserError
from gridbeat.recordings.recording import Block
from gridbeat.recordings.waveform import Waveform
from gridbeat_estimators import Estimator, create
from gridbeat_estimators.reports import Flag, Reports

_SHORT_RECORD_S = 2
_RATE_MULTIPLES = (1, 2, 4)


class Estimation:
    """A waveform, and the settings to measure it with."""

    def __init__(
        self, waveform: Waveform, method: str, options: Mapping[str, str], report_rate: int | None
    ) -> None:
        """With no `report_rate`, take the nominal frequency, or more if the record needs it."""
        self._waveform, self._method, self._options = waveform, method, options
        usual = round(waveform.nominal)
        self.report_rate = usual if report_rate is None else report_rate
        sample_rate = self._first_block().sample_rate
        needed_s = self._create(sample_rate).startup_s
        if report_rate is None and waveform.longest_stretch_s < _SHORT_RECORD_S:
            self._raise_rate_if_it_helps(usual)
        if self.report_rate in (usual, report_rate) and waveform.longest_stretch_s < needed_s:
            remedy = "Try --method pmu_p" if method != "pmu_p" else "Record for longer"
            raise UserError(
                f"the recording is too short for {method}: at {self.report_rate} reports a second "
                f"that takes {needed_s:.3g} s of signal, and the longest unbroken stretch is "
                f"{waveform.longest_stretch_s:.3g} s. {remedy}"
                + (", or a higher --rate" if report_rate else "")
            )

    def run(self) -> Iterator[tuple[Block, Reports]]:
        """Each block, with the reports that it completes."""
        previous: Block | None = None
        for block in self._waveform.blocks():
            if previous is None or block.sample_rate != previous.sample_rate:
                estimator = self._create(block.sample_rate)
            elif not block.follows(previous):
                estimator.interrupt()  # a file's gaps are exact: none is clock jitter
            previous = block
            try:
                reports = estimator.process(block.samples, block.start_ns)
            except ValueError as error:
                raise UserError(str(error)) from None
            if block.unsynced:
                reports["flags"] |= int(Flag.CLOCK_UNSYNCED)
            yield block, reports

    def _first_block(self) -> Block:
        for block in self._waveform.blocks():
            return block
        raise UserError("the recording is too short: it has only a few samples in a row")

    def _create(self, sample_rate: float) -> Estimator:
        try:
            return create(
                self._method,
                sample_rate=sample_rate,
                nominal=self._waveform.nominal,
                report_rate=self.report_rate,
                phases=self._waveform.phases,
                **self._options,
            )
        except ValueError as error:
            raise UserError(str(error)) from None

    def _raise_rate_if_it_helps(self, usual: int) -> None:
        """A higher rate has a shorter window, and more tags that a short record can reach."""
        for multiple in _RATE_MULTIPLES:
            self.report_rate = usual * multiple
            try:
                if any(reports["valid"].any() for _, reports in self.run()):
                    break
            except UserError:
                if multiple == 1:
                    raise
        else:
            self.report_rate = usual
        if self.report_rate != usual:
            self._waveform.notices.append(
                f"The record is too short for a valid report at {usual} a second, "
                f"so the rate is {self.report_rate}."
            )
