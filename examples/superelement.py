"""Two rods are reduced apart, joined at their ends, and compared with the whole rod."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import SecondOrderModel

import fdbt_largescale as fdbt

band = (0, 40)


def rod(elements, is_fixed):
    """Return a rod whose ports are its free ends."""
    stretch = sparse.eye_array(elements, elements + 1, k=1) - sparse.eye_array(
        elements, elements + 1
    )
    K = (1e6 * stretch.T @ stretch).tocsc()
    M = sparse.diags_array(K.diagonal() / 2e6, format="csc")
    B = np.zeros((elements + 1, 2))
    B[0, 0] = B[-1, 1] = 1
    if is_fixed:
        K, M, B = K[1:, 1:], M[1:, 1:], B[1:, 1:]
    return SecondOrderModel.from_matrices(M, 0.05 * M + 5e-4 * K, K, B, B.T)


left, right = (
    fdbt.reduce_band(part, band, rtol=1e-4, keep_ports=True).rom
    for part in (rod(200, is_fixed=True), rod(200, is_fixed=False))
)

# The first coordinate of each part is the joint, and the second of the right one is the tip.
size = left.order + right.order - 1
M, D, K = np.zeros((3, size, size))
for part, places in (left, np.arange(left.order)), (right, np.r_[0, left.order : size]):
    for whole, operator in (M, part.M), (D, part.E), (K, part.K):
        whole[np.ix_(places, places)] += operator.matrix
tip = np.eye(size)[:, [left.order]]
assembly = SecondOrderModel.from_matrices(M, D, K, tip, tip.T)

w = np.linspace(*band, 801)
exact = fdbt.frequency_response(rod(400, is_fixed=True), w)[:, 0, 0]
joined = fdbt.frequency_response(assembly, w)[:, 0, 0]

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.semilogy(w, abs(exact), "k", label="the whole rod, 400 degrees of freedom")
axes.semilogy(w, abs(joined), "C1--", label=f"two superelements, {size} in all")
axes.semilogy(w[1:], abs(exact - joined)[1:], "C0", label="error")
axes.set(xlabel="frequency (rad/s)", ylabel="displacement per force at the tip (m/N)", xlim=band)
axes.legend(loc="lower right")
figure.savefig("superelement.png")

assert abs(joined / exact - 1).max() < 0.01
