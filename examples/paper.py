"""Figs. 2 to 6 and the six temperatures of Chubukov, Prokof'ev and Svistunov, arXiv:1905.03732.

    python examples/paper.py

The figures go to the working directory. docs/paper.md shows them.
"""

import math
import warnings
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import cooper_sparse as cs
from cooper_sparse import closed_forms

# The paper prints g = 0.228, but its numbers belong to 0.7/π = 0.2228.
BOSON = cs.GappedBoson(g=0.7 / math.pi, omega=0.1, cutoff=math.pi)
# The paper gives no parameters for Figs. 3 and 4. With these, scaling g by 0.85 crosses the threshold.
STEP = cs.RietschelSham(g=2.0, f=0.34, omega=1 / 3, cutoff=1.0)
WINDOW = (1e-5, 1e-4)
ALPHA = math.pi / (2 * math.exp(np.euler_gamma))
BLUE, RED, GREY = "#0072B2", "#D55E00", "0.6"


def new_axes(xlabel, ylabel):
    axes = Figure(figsize=(4.6, 3.4), layout="constrained").subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.tick_params(which="both", direction="in", top=True, right=True)
    return axes


def save(axes, name):
    axes.legend(frameon=False, fontsize="small")
    axes.figure.savefig(name, dpi=130)


def eigenvalues(model, temperatures, omega_c=None):
    """λ, or with omega_c the Cooper mode's λ̄, which keeps its sign in a stable channel."""
    swept = cs.study(model, sweep={"solver.temperature": temperatures}, omega_c=omega_c)
    return swept.column("cooper_eigenvalue" if omega_c else "eigenvalue")


def mid_steps(cut, counts):
    """The temperatures at which a sharp cut lies halfway between two Matsubara frequencies."""
    return cut / (2 * math.pi * np.unique(np.round(counts)))


def temperatures():
    print("Omega     numerical    self-consistent  perturbative")
    for model in (BOSON, replace(BOSON, omega=math.pi / math.e)):
        formulas = closed_forms.self_consistent_tc(model), closed_forms.perturbative_tc(model)
        print(f"{model.omega:<9.4f} {cs.tc(model).tc:<12.5e} {formulas[0]:<16.4e} {formulas[1]:.4e}")


def figure_2(gap):
    axes = new_axes(r"$\omega_n$", r"$\Delta(\omega_n)\,/\,\Delta(0)$ at $T_c$")
    frequencies = np.geomspace(1e-3, BOSON.cutoff, 25)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.semilogx(gap.omega[0], gap.values[0], "k", label="numerical")
    shape = closed_forms.gap_shape(BOSON, frequencies)
    axes.semilogx(
        frequencies, shape, "o", color=BLUE, fillstyle="none", label=r"$1 - \delta\,\omega^2 / (\omega^2 + \Omega^2)$"
    )
    axes.set_xlim(8e-4, 4)
    save(axes, "paper-2.png")


def figures_3_and_4():
    chosen = mid_steps(STEP.omega, np.geomspace(1, 1e10, 30))
    logarithms = np.log(STEP.omega / (ALPHA * chosen))
    for number, scale, index in ((3, 1.0, ""), (4, 0.85, r"_\epsilon")):
        model = replace(STEP, g=scale * STEP.g)
        axes = new_axes(r"$L = \ln(\Omega\,/\,\alpha T)$", "eigenvalue")
        for level in (0, 1):
            axes.axhline(level, color=GREY, linewidth=0.8)
        renormalized = eigenvalues(model, chosen, omega_c=model.omega)
        axes.plot(logarithms, eigenvalues(model, chosen), "k", label=rf"$\lambda{index}$")
        axes.plot(logarithms, renormalized, color=RED, label=rf"$\bar\lambda{index}$")
        axes.set_xlim(0, logarithms[-1])
        save(axes, f"paper-{number}.png")
        slope = np.polyfit(logarithms, renormalized, 1)[0]
        print(f"Fig. {number}: g_eff = {slope:.5f}; the formula gives {closed_forms.rietschel_sham_g_eff(model):.5f}")


def figure_5(tc):
    axes = new_axes(r"$\ln(1/T)$", "eigenvalue")
    axes.axhline(1, color=GREY, linewidth=0.8)
    chosen = np.geomspace(0.6 * tc, 1e-2, 16)
    formula = [closed_forms.self_consistent_eigenvalue(BOSON, temperature) for temperature in chosen]
    axes.plot(-np.log(chosen), formula, color=BLUE, label=r"$\lambda$, formula")
    axes.plot(-np.log(chosen), eigenvalues(BOSON, chosen), "ko", markersize=4, label=r"$\lambda$")
    for ratio, marker, fill in ((0.1, "s", "full"), (0.01, "o", "none")):
        omega_c = ratio * BOSON.omega
        chosen = mid_steps(omega_c, np.geomspace(1, omega_c / (2 * math.pi * 0.6 * tc), 13))
        label = rf"$\bar\lambda$, $\Omega_c = {ratio}\,\Omega$"
        values = eigenvalues(BOSON, chosen, omega_c)
        axes.plot(-np.log(chosen), values, marker, color=RED, fillstyle=fill, markersize=4.5, label=label)
    save(axes, "paper-5.png")


def figure_6(tc):
    axes = new_axes(r"$\Omega_c\,/\,\Omega$", r"extrapolated $T_c \times 10^7$")
    ratios = np.array([0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 30])
    scan = cs.study(BOSON, sweep={"solver.omega_c": ratios * BOSON.omega}, method="implicit", window=WINDOW)
    plain = next(flow for flow in cs.flow(BOSON, window=WINDOW).flows if flow.quantity == "lambda")
    axes.axhline(1e7 * tc, color=GREY, linewidth=3, label=r"$T_c$")
    axes.axhline(10 ** (7 + plain.log10_tc), color="k", linestyle="--", linewidth=1, label=r"from $\lambda$")
    axes.semilogx(
        ratios, 1e7 * scan.column("tc"), "o-", color=RED, markersize=4, linewidth=1, label=r"from $\bar\lambda$"
    )
    save(axes, "paper-6.png")
    print("Fig. 6: Omega_c / Omega, and the extrapolated Tc over the true one")
    for ratio, extrapolated in zip(ratios, scan.column("tc"), strict=True):
        print(f"  {ratio:<5g} {extrapolated / tc:.4f}")


if __name__ == "__main__":
    # Fig. 6 is meant to show poor extrapolations.
    warnings.filterwarnings("ignore", ".*the extrapolation is poor", cs.AccuracyWarning)
    temperatures()
    exact = cs.tc(BOSON)
    figure_2(exact.gap)
    figures_3_and_4()
    figure_5(exact.tc)
    figure_6(exact.tc)
    cs.plot(cs.tc(BOSON, method="implicit", window=WINDOW, omega_c=0.01), "flow").savefig("flow.png", dpi=130)
