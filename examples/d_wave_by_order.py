"""The d-wave λ̄(T) of the Hubbard model with the diagrams up to order 2, 3 and 4. Writes d_wave_by_order.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cooper_sparse as cs

problem = cs.load_problem(Path(__file__).with_name("hubbard-diagrams.toml"))
omega_c = 1.9
# A whole number of frequencies below omega_c keeps the flow clear of the staircase.
temperatures = omega_c / (2 * np.pi * np.array([1, 2, 3]))

print("order  T       lambda_bar  error")
for order in (2, 3, 4):
    series = problem.updated({"model.order": order})
    results = [cs.eig(series, temperature, omega_c=omega_c, tol=0.02, chains=4) for temperature in temperatures]
    values, errors = np.transpose([(result.eigenvalue, result.eigenvalue_error) for result in results])
    for row in zip(temperatures, values, errors, strict=True):
        print("{}      {:.4f}  {:.5f}     {:.5f}".format(order, *row))
    plt.errorbar(temperatures, values, errors, marker="o", label=f"up to order {order}")

plt.gca().set(xscale="log", xlabel="$T / t$", ylabel=r"$\bar\lambda$")
plt.legend()
plt.savefig("d_wave_by_order.png", dpi=150)
