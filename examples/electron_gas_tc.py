"""Tc of the electron gas against rs for l = 0 to 3, in the RPA with the G0W0 self-energy.

    python examples/electron_gas_tc.py [--dimension 3] [--l 0 1] [--rs 3 4]

Prints a table and writes electron-gas-tc.pdf. The precursory flow reaches any Tc at the same cost.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import cooper_sparse as cs

DENSITIES = {3: [1.5, 1.75, 2, 2.3, 2.6, 3, 3.5, 4, 5, 6, 8], 2: [0.5, 0.6, 0.7, 0.85, 1, 1.25, 1.5, 2, 3, 4]}
STYLES = [("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"), ("#CC79A7", "D")]


def curve(dimension, harmonic, densities):
    """Rows of rs, log10 Tc and its error, wherever the channel is unstable."""
    for rs in densities:
        gas = cs.ElectronGas(dimension=dimension, rs=rs, self_energy="g0w0")
        result = cs.tc(gas, channel={"l": harmonic}, mesh={"accuracy": 1e-4}, method="precursory")
        if result.log10_tc is not None:
            print(f"{dimension} {harmonic} {rs:5g} {result.log10_tc:10.4f} {result.log10_tc_error:8.4f}", flush=True)
            yield rs, result.log10_tc, result.log10_tc_error


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--dimension", type=int, nargs="+", choices=[2, 3], default=[3, 2])
    parser.add_argument("--l", type=int, nargs="+", default=[0, 1, 2, 3])
    parser.add_argument("--rs", type=float, nargs="+")
    options = parser.parse_args()

    plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 10})
    count = len(options.dimension)
    figure, panels = plt.subplots(1, count, figsize=(3.4 * count, 2.9), sharey=True, squeeze=False, layout="tight")
    print("# dimension, l, rs, log10 Tc/E_F, its error")
    for axes, dimension in zip(panels[0], options.dimension, strict=True):
        for harmonic in options.l:
            rows = np.reshape(list(curve(dimension, harmonic, options.rs or DENSITIES[dimension])), (-1, 3))
            colour, marker = STYLES[harmonic % len(STYLES)]
            axes.errorbar(*rows.T, color=colour, marker=marker, ms=3, lw=1, capsize=2, label=rf"$\ell = {harmonic}$")
        axes.set(xlabel="$r_s$", ylim=(-60, 0))
        axes.tick_params(direction="in", top=True, right=True)
        axes.legend(title=f"{dimension}D, RPA + $G_0W_0$", frameon=False, loc="lower right")
    panels[0, 0].set_ylabel(r"$\log_{10}(T_c / E_F)$")
    figure.savefig("electron-gas-tc.pdf")


if __name__ == "__main__":
    main()
