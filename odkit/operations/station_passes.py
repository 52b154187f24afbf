"""Finds passes in measurements as they come, by the rule that a run applies to a whole file."""

from collections.abc import Mapping, Sequence

from odkit.io.stored.navigator_file import Pass
from odkit.measurement.model import Observation
from odkit.measurement.passes import starts_new_pass
from odkit.mission.inputs import Inputs


def follow_passes(
    inputs: Inputs, before: Mapping[str, Pass], observations: Sequence[Observation]
) -> tuple[list[tuple[str, ...]], dict[str, Pass]]:
    """The biases that each observation draws anew, and each instrument's latest pass after them all.

    A run renews all the biases of a pass at its start. Here it is not yet known which the pass will use, so each is
    renewed at its own first use. That comes to the same, since nothing has read it in between.
    """
    gap_s = inputs.scenario.tracking.pass_gap_s
    followed = {channel.instrument for channel in inputs.channels if channel.antenna or channel.pass_states}
    passes = dict(before)
    renewals: list[tuple[str, ...]] = [()] * len(observations)
    for index in sorted(range(len(observations)), key=lambda index: observations[index].start):
        seen = observations[index]
        channel = inputs.channels[seen.channel]
        if channel.instrument not in followed:
            continue
        latest = passes.get(channel.instrument)
        if latest is None or starts_new_pass(seen.start - latest.end, gap_s):
            latest = Pass(seen.end, ())
        names = map(channel.member.alias, channel.pass_states)
        renewals[index] = tuple(name for name in names if name not in latest.renewed)
        passes[channel.instrument] = Pass(max(latest.end, seen.end), latest.renewed + renewals[index])
    return renewals, passes
