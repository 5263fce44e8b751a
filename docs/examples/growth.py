"""Draw the growth curve of Gerig and Gallant (1973): a parabola joined smoothly to a line.

Usage: python growth.py [PICTURE]
"""

import sys
from importlib.resources import files

import numpy as np
from matplotlib.figure import Figure

import clmfort

JOIN = 12  # months


def regressors(age, young):
    """a + b·age + c·age² for the young, and d + e·age for the others."""
    one = np.ones_like(age)
    return np.c_[young * one, young * age, young * age**2, ~young * one, ~young * age]


table = files("clmfort") / "legacy_fixtures" / "growth" / "growth.csv"
ratio, age = np.loadtxt(table.read_text().splitlines()[1:], delimiter=",", usecols=(0, 1)).T
X, names = regressors(age, age <= JOIN), list("abcde")
same_height = f"a + {JOIN}*b + {JOIN**2}*c = d + {JOIN}*e"
same_slope = f"b + {2 * JOIN}*c = e"
smooth = clmfort.fit(X, ratio, [same_height, same_slope], names=names)
free = clmfort.fit(X, ratio, names=names)
print(smooth.summary())

figure = Figure(figsize=(8, 4.4), layout="constrained")
axes = figure.add_subplot(xlabel="Age in months", ylabel="Weight / height", xlim=(0, 72))
close_up = axes.inset_axes((0.6, 0.09, 0.37, 0.45), xlim=(7, 17), ylim=(0.72, 0.83))
for panel in axes, close_up:
    dots = panel.scatter(age, ratio, 14, "#666666", linewidths=0)
    for ages, young in (np.linspace(0, JOIN), np.True_), (np.linspace(JOIN, 72), np.False_):
        rows = regressors(ages, young)
        curve = smooth.get_prediction(rows)
        band = panel.fill_between(ages, *curve.conf_int().T, color="#0b62a4", alpha=0.15, lw=0)
        (apart,) = panel.plot(ages, free.predict(rows), "--", color="#e08214")
        apart.set_zorder(3 if panel is close_up else 1)
        (joined,) = panel.plot(ages, curve.value, color="#0b62a4", linewidth=2)
    panel.axvline(JOIN, color="#666666", linewidth=0.6, linestyle=":")
close_up.set(xticks=[8, 12, 16], yticks=[0.75, 0.8])
close_up.set_title("The join at 12 months", fontsize="small")
close_up.tick_params(labelsize="small")
axes.set(xticks=range(0, 73, 12), ylim=(0.4, 1.12))
axes.set_title("Preschool boys: a parabola joined smoothly to a line")
axes.legend(
    [dots, (band, joined), apart],
    ["data", "same height and slope at the join, with 95% band", "unconstrained"],
    loc="upper left",
    fontsize="small",
    framealpha=1,
    edgecolor="none",
)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "growth.png", dpi=130)
