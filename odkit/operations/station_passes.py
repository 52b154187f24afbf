"""Finds the stations' passes in measurements as they come, by the rule that a run applies to a whole TDM."""

from collections.abc import Mapping, Sequence

from odkit.io.stored.navigator_file import Pass
from odkit.measurement.model import Observation
from odkit.measurement.radio.ground import Ground
from odkit.measurement.radio.passes import starts_new_pass
from odkit.mission.inputs import Inputs


def follow_passes(
    inputs: Inputs, before: Mapping[str, Pass], observations: Sequence[Observation]
) -> tuple[list[tuple[str, ...]], dict[str, Pass]]:
    """The biases that each observation draws anew, and each station's latest pass after them all.

    A run renews all the biases of a pass at its start. Here it is not yet known which the pass will use, so each is
    renewed at its own first use. That comes to the same, since nothing has read it in between.
    """
    gap_s = inputs.scenario.tracking.pass_gap_s
    passes = dict(before)
    renewals: list[tuple[str, ...]] = [()] * len(observations)
    for index, seen in sorted(enumerate(observations), key=lambda pair: pair[1].start):
        channel = inputs.channels[seen.channel]
        if not isinstance(channel, Ground):
            continue
        latest = passes.get(channel.station)
        if latest is None or starts_new_pass(seen.start - latest.end, gap_s):
            latest = Pass(seen.end, ())
        renewals[index] = tuple(name for name in channel.pass_states if name not in latest.renewed)
        passes[channel.station] = Pass(max(latest.end, seen.end), latest.renewed + renewals[index])
    return renewals, passes
