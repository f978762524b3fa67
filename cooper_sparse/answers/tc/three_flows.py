"""The verb flow gives λ̄, λ and 1/R₀ at the same temperatures, in the channel that leads at the coldest."""

from ...run.run import Run
from ...run.sample import speak_for_all
from ..at_one_temperature import compare_channels
from ..findings import Comparison, ThreeFlows
from ..series.transition import find_series_flows
from .cutoff_steps import find_staircases
from .tracks import fit_flow, follow_modes
from .window import choose_split, choose_temperatures, normal_window


def find_flows(run: Run) -> ThreeFlows:
    if run.scales.temperatures:
        return find_series_flows(run)
    window, staircases = normal_window(run), find_staircases(run)
    split, channel, comparison = choose_split(run, window, staircases), run.channels[0], Comparison()
    temperatures = choose_temperatures(window, run.solver.points, split, staircases)
    # An empty low-energy region shows before the long work.
    run.conditions(temperatures[-1], channel, split)
    run.solves.expect(3 * len(temperatures))
    if len(run.channels) > 1:
        run.solves.expect(3 * len(temperatures) + len(run.channels))
        coldest = compare_channels(run, temperatures[0], split)
        leader, comparison = coldest.sample, coldest.comparison
        channel = leader.channel
    renormalized, plain, responses = [], [], []
    for temperature in temperatures:
        renormalized.append(run.eigenvalues(temperature, channel, split))
        plain.append(run.eigenvalues(temperature, channel, find_cooper=False))
        responses.append(run.response(temperature, channel))
    flows = (
        follow_modes("lambda_bar", renormalized, split)[0].flow,
        fit_flow("lambda", plain),
        fit_flow("inverse_r0", responses, below_tc=plain[0].leading > 1),
    )
    return ThreeFlows(sample=speak_for_all([*renormalized, *plain, *responses]), comparison=comparison, flows=flows)
