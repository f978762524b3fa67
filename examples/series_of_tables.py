"""Write the tables that another code would at four warm temperatures, and recover a Tc that is 200 times colder.

The model is a half-filled chain with a repulsion U, an Einstein phonon, and the self-energy that such a phonon gives.
Unlike a real calculation it can be cooled at will, so its true Tc is known: that is where λ = 1.
"""

import h5py
import numpy as np
from scipy.optimize import brentq

import cooper_sparse as cs

U, ATTRACTION, PHONON, BAND = 2.0, 1.9, 0.1, 2.0
MESH = {"lattice": "infinite"}


def tables(temperature):
    """Return Σ and Γ on a sparse set of Matsubara frequencies. Both are local, and so have one momentum."""
    steps = np.unique(np.r_[:10, np.geomspace(10, 30 / temperature, 60).round()])
    omega, nu = np.pi * temperature * (2 * steps + 1), 2 * np.pi * temperature * steps
    coupling = ATTRACTION / (np.pi * BAND)
    return {
        "dispersion": -BAND * np.cos(2 * np.pi * np.arange(8) / 8),
        "frequencies": omega,
        "self_energy": -1j * coupling * PHONON * (np.arctan(omega / PHONON) - np.arctan(omega / BAND))[:, None],
        "transfers": nu,
        "vertex": (U - ATTRACTION * PHONON**2 / (nu**2 + PHONON**2))[:, None],
    }


def excess(log10_temperature):
    model = cs.Tabulated(temperature=10**log10_temperature, **tables(10**log10_temperature))
    return cs.eig(model, mesh=MESH, channel={"spin": "singlet"}).eigenvalue - 1


for temperature in (0.004, 0.002, 0.001, 0.0005):
    with h5py.File(f"chain_T{temperature}.h5", "w") as file:
        file.attrs.update(format="cooper-sparse tabulated", format_version=2, temperature=temperature, mu=0.0)
        file.update(tables(temperature))

result = cs.tc(cs.Tabulated(file="chain_T*.h5"), mesh=MESH, channel={"spin": "singlet"})
plain = next(flow for flow in result.flows if flow.quantity == "lambda")
slope, intercept = np.polyfit(np.log10(plain.temperatures), plain.values, 1)
print(f"log10 Tc from the series:      {result.log10_tc:.3f} ± {result.log10_tc_error:.3f}")
print(f"from a line through plain λ:   {(1 - intercept) / slope:.3f}")
print(f"from cooling the model itself: {brentq(excess, -8, -4, xtol=1e-3):.3f}")
